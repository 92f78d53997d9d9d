// The orbits that are worth drawing at one point. The verdicts are the store's: an orbit is only matched to them.

const TURN = 2 * Math.PI;
/** An orbit has arrived once its extent is within this share of the picture of an attractor's. */
const ARRIVED = { rest: 0.002, periodic: 0.01, aperiodic: 0.05 };
/** And once each survivor's least density is within this factor of the stored one, however rare it is. */
const SAME_TROUGH = { rest: 1.2, periodic: 3 };
/** What the stored digits leave open of a number. */
const ROUNDING = 5e-4;
/** An orbit longer than this many pictures fills it with ink, and one this many away is not coming back. */
const MOST_INK = 300;
const GONE = 100;
/** Steps of one orbit, and their operations: a few tenths of a second. */
const MOST_STEPS = 30000;
const MOST_WORK = 1e7;
/** Each look at an orbit covers this much more time than the last, and there are at most so many. */
const LONGER = 1.5;
const MOST_LOOKS = 400;
/** About this many trajectories are drawn unasked. */
const ORBITS = 4;
/** Enough to tell which attractor a start reaches. */
const ROUGH_TOLERANCE = 1e-7;
/** A transient is gone after this many of its time constants. A cycle gets at most so many turns for that. */
const FADED = 4;
const MOST_FADING = 20;
/** A map's torus or chaotic attractor is drawn in so many dots. */
const DOTS = 3000;
/** Places at which a planar cycle's peak is looked for. */
const SCAN = 2000;

const isPopulation = ({ kind }) => kind === "population" || kind === "fraction";

function extentOf(values, from = 0) {
  let [low, high] = [Infinity, -Infinity];
  for (let i = from; i < values.length; i++) {
    if (values[i] < low) low = values[i];
    if (values[i] > high) high = values[i];
  }
  return [low, high];
}

class Portrait {
  constructor(record) {
    const { flow, attractors, starts } = record;
    const { states } = flow.model;
    Object.assign(this, record, { states, trajectories: [], shapes: new Map() });
    /** The states that only count, such as a clock, have no extent. */
    this.counts = states.map((_, i) => attractors.length > 0 && attractors.every((a) => isNaN(a.minimum[i])));
    this.reach = states.map((state, i) => {
      const middle = (flow.box[i][0] + flow.box[i][1]) / 2;
      if (state.kind === "angle") return [middle - TURN / 2, middle + TURN / 2];
      const ends = attractors.flatMap(({ minimum, maximum }) => [minimum[i], maximum[i]]);
      return extentOf([...flow.box[i], ...ends, ...starts.map((start) => start.state[i])]);
    });
    this.size = this.reach.map(([low, high], i) => Math.max(high - low, isPopulation(states[i]) * high) || 1);
    /** Whether an orbit could end anywhere but on one attractor. */
    this.contested = record.found > 1 || record.reasons.length > 0 || starts.some((s) => s.fate !== attractors[0]);
    this.isPlanar = states.length === 2 && !flow.period;
    this.mostSteps = Math.min(MOST_STEPS, Math.max(MOST_WORK / (flow.rates.cost + 1), 1000));
    // A look must cover a whole turn of any cycle, and needs no more unless the motion never repeats.
    const longest = Math.max(0, ...attractors.map(({ period }) => period || 0));
    const aperiodic = attractors.some(({ motion }) => motion === "aperiodic");
    this.firstLook = longest || flow.period || 1 / this.typicalSpeed();
    this.longestLook = longest && !aperiodic ? 4 * longest : Infinity;
  }

  typicalSpeed() {
    const { flow, size, counts } = this;
    const speeds = this.starts.slice(0, 16).map(({ state }) => {
      const rates = flow.growth(state);
      const unit = (i) => (flow.model.logged[i] ? state[i] : flow.units[i]);
      return Math.max(...state.map((_, i) => (counts[i] ? 0 : Math.abs(rates[i] * unit(i)) / size[i] || 0)));
    });
    const median = speeds.sort((a, b) => a - b)[speeds.length >> 1];
    return median > 0 && median < Infinity ? median : 1;
  }

  /** How far an extent is from an attractor's, where 1 is the most that counts as the same. */
  miss(extent, { minimum, maximum, motion }) {
    const misses = this.states.flatMap(({ kind }, i) => {
      if (this.counts[i] || (kind === "angle" && maximum[i] - minimum[i] >= TURN * (1 - 2 * ROUNDING))) return [];
      return [minimum[i], maximum[i]].map((stored, end) => {
        const gap = extent[i][end] - stored;
        const least = kind === "angle" ? gap - TURN * Math.round(gap / TURN) : gap;
        return Math.abs(least) / (ARRIVED[motion] * this.size[i] + ROUNDING * Math.abs(stored));
      });
    });
    return Math.max(0, ...misses);
  }

  /** Whether the same populations are kept and lost. One that is too rare to see may still be growing. */
  keepsTheSame(orbit, extent, before, { survives, minimum, motion }) {
    return this.states.every((state, i) => {
      if (!isPopulation(state) || this.counts[i]) return true;
      if (!survives[i]) return orbit.solver.y[i] < before[i] || extent[i][1] === 0;
      if (motion === "aperiodic") return extent[i][1] > minimum[i];
      return !(Math.abs(Math.log(extent[i][0] / minimum[i])) > Math.log(SAME_TROUGH[motion]));
    });
  }

  /**
   * The orbit until it arrives at one of the `known` goals, leaves, or is too long to draw.
   * Without those, where its fate is contested, it must also stay for longer than a saddle would hold it.
   */
  follow(start, known, tolerance = TOLERANCE) {
    const goals = known ?? this.attractors;
    const orbit = this.flow.orbit(start, tolerance);
    const settling = this.states.map((_, i) => i).filter((i) => !this.counts[i]);
    let [span, ink, held] = [this.firstLook, 0, undefined];
    for (let looks = 0; looks < MOST_LOOKS && ink < MOST_INK; looks++) {
      const [from, before] = [orbit.times.length - 1, orbit.solver.y.slice()];
      if (!orbit.advance(orbit.solver.t + span, this.mostSteps)) break;
      const extent = orbit.path.map((values) => extentOf(values, from));
      const fits = (goal) => this.miss(extent, goal) <= 1 && this.keepsTheSame(orbit, extent, before, goal);
      const [goal, ...rivals] = goals.filter(fits);
      if (!goal || rivals.length) held = undefined;
      else if (held?.goal !== goal) held = { goal, since: orbit.solver.t };
      const stayed = held && goal.motion !== "aperiodic" && (orbit.solver.t - held.since) * -goal.exponent > FADED;
      if (held && (stayed || known || !this.contested)) return { orbit, span, goal };
      const away = (i) => Math.abs(orbit.path[i].at(-1) - this.reach[i][0]) > GONE * this.size[i];
      const astray = settling.some((i) => this.states[i].kind !== "angle" && away(i));
      if (astray) break;
      for (let step = from + 1; step < orbit.times.length; step++) {
        let most = 0;
        for (const i of settling) {
          most = Math.max(most, Math.abs(orbit.path[i][step] - orbit.path[i][step - 1]) / this.size[i]);
        }
        ink += most;
      }
      if (this.flow.model.discrete) ink = 0;
      span = Math.min(span * LONGER, this.longestLook);
    }
    // Chaos has no time constant, so it must have held for most of the way.
    const lasted = held?.goal.motion === "aperiodic" && held.since < orbit.solver.t / 2 && !orbit.broken;
    return { orbit, span, goal: lasted ? held.goal : undefined };
  }

  /** The attractor that a start reaches, if it is seen to. */
  fate(start) {
    return this.flow.admits(start) ? this.follow(start, undefined, ROUGH_TOLERANCE).goal : undefined;
  }

  add(start, goals) {
    const followed = this.follow(start, goals);
    this.trajectories.push({ ...followed.orbit.since(0), goal: followed.goal });
    return followed;
  }

  /** Finds trajectories to each fate, and the shape of each attractor that moves. It pauses after each orbit. */
  *fill() {
    const usable = this.starts.filter(({ state }) => state.every(Number.isFinite));
    const fates = [...new Set([...this.attractors, ...usable.map(({ fate }) => fate)])];
    for (const fate of fates) {
      const isAttractor = this.attractors.includes(fate);
      const own = usable.filter((start) => start.fate === fate);
      let arrived;
      for (const { state } of own.slice(0, Math.max(1, Math.floor(ORBITS / fates.length)))) {
        const followed = this.add(state, isAttractor ? [fate] : []);
        if (followed.goal) arrived = followed;
        yield;
      }
      if (!isAttractor || fate.motion === "rest") continue;
      // A cycle's own point is better than an orbit that has only come near it.
      for (const lead of [...this.peaks(fate), ...(arrived ? [] : this.corners(fate))]) {
        const followed = this.follow(lead, [fate]);
        yield;
        if (!followed.goal) continue;
        arrived = followed;
        break;
      }
      if (arrived) this.shapes.set(fate, this.shape(arrived));
    }
  }

  /** One turn of a cycle, or a stretch of a torus or a chaotic attractor. */
  shape({ orbit, span, goal }) {
    // Until the rest of its transient has faded, a cycle would not close.
    const fading = Math.min(FADED / Math.abs(goal.exponent) || 0, MOST_FADING * goal.period);
    if (goal.motion === "periodic") orbit.advance(orbit.solver.t + fading, orbit.times.length + this.mostSteps);
    const from = orbit.times.length - 1;
    const stretch = Math.max(4 * span, this.flow.model.discrete * DOTS);
    const length = goal.motion === "periodic" ? goal.period * (1 + ROUNDING) : stretch;
    orbit.advance(orbit.solver.t + length, from + this.mostSteps);
    return orbit.since(from);
  }

  /** Where a planar cycle's first state peaks, its rate vanishes: that locates a point of the cycle. */
  peaks({ minimum, maximum }) {
    if (!this.isPlanar) return [];
    const at = (i) => [maximum[0], minimum[1] + ((maximum[1] - minimum[1]) * i) / SCAN];
    const rates = Array.from({ length: SCAN + 1 }, (_, i) => this.flow.growth(at(i))[0]);
    const roots = rates.flatMap((rate, i) => (rate * rates[i + 1] < 0 ? [i + rate / (rate - rates[i + 1])] : []));
    return roots.slice(0, 2).map(at);
  }

  /** Starts near an attractor that no stored start has led to. */
  corners({ minimum, mean, maximum }) {
    const known = (state) => state.map((value, i) => (Number.isNaN(value) ? this.flow.box[i][0] : value));
    const leads = [[maximum[0], ...mean.slice(1)], [minimum[0], ...mean.slice(1)], mean];
    return leads.map(known).filter((state) => this.flow.admits(state));
  }
}
