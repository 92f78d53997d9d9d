// The model at one parameter point, and its orbits. As in Model.trajectory, populations are logarithms.

/** Error per step: a cycle keeps its phase, and the steps themselves plot as a smooth curve. */
const TOLERANCE = 1e-9;
/** Shares of its box that stand in for an empty population: one that stays empty, and one that is fed. */
const TRACE = 1e-200;
const FIRST_INFLOW = 1e-14;
/** The logarithm that a map takes for zero, as in structure/jumps.py. */
const EMPTIED = -1.1e9;
/** A trace whose rate per head exceeds this has an inflow. */
const FED = 1e100;
/** The phases of a forcing at which an inflow is looked for. */
const PHASES = 16;
/** The least number of steps in a forcing's period, which the landmarks take for granted. */
const STEPS_A_PERIOD = 4;
/** Within this share of the period, a time is that of a pulse. */
const ON_PULSE = 1e-10;

class Flow {
  /** `landmarks` are the shares of the forcing's period at which a step must end. */
  constructor(model, parameters, landmarks = []) {
    const ends = new Program(model.box, parameters).at();
    this.model = model;
    this.box = model.logged.map((_, i) => ends.slice(2 * i, 2 * i + 2));
    this.sizes = this.box.map((range) => Math.max(...range.map(Math.abs)) || 1);
    this.units = this.sizes.map((size, i) => (model.logged[i] ? 1 : size));
    this.rates = new Program(model.rates, parameters);
    this.lift = new Program(model.lift, parameters);
    [this.period] = new Program(model.period, parameters).at();
    const even = Array.from({ length: STEPS_A_PERIOD + 1 }, (_, i) => i / STEPS_A_PERIOD);
    this.landmarks = [...landmarks, ...even, 1 + 1 / STEPS_A_PERIOD].sort((a, b) => a - b);
    this.jumps = model.jumps.map((jump) => new Program(jump, parameters));
    /** The pulses of a period, in their order. A map has one, which ends every unit of time. */
    this.pulses = Array.from(new Program(model.pulses, parameters).at(), (at, k) => ({ at, k }));
    this.pulses.sort((a, b) => a.at - b.at);
  }

  /** The pulse that has so many before it, with its time. */
  pulse(count) {
    const { pulses } = this;
    if (!pulses.length) return { time: Infinity };
    const { at, k } = pulses[count % pulses.length];
    return { k, time: Math.floor(count / pulses.length) * (this.model.discrete ? 1 : this.period) + at };
  }

  jumped(k, t, y, held = []) {
    const after = this.jumps[k].at([t, ...Array.from(y, (value, i) => value * this.units[i])]);
    return Array.from(y, (value, i) => (held[i] ? value : after[i] / this.units[i]));
  }

  slope(t, y, slope, held = []) {
    const { rates, units } = this;
    rates.variables[0] = t;
    for (let i = 0; i < units.length; i++) rates.variables[i + 1] = y[i] * units[i];
    rates.run();
    for (let i = 0; i < units.length; i++) slope[i] = held[i] ? 0 : rates.values[rates.results[i]] / units[i];
    return slope;
  }

  /** Whether an orbit can start here. */
  admits(state) {
    const allowed = (value, i) => Number.isFinite(value) && (value >= 0 || !this.model.logged[i]);
    return this.lift.at(state).every(allowed);
  }

  coordinates(state) {
    const { logged } = this.model;
    const coordinate = (value, i) => Math.log(Math.max(value, 0) || TRACE * this.sizes[i]);
    return this.lift.at(state).map((value, i) => (logged[i] ? coordinate(value, i) : value / this.units[i]));
  }

  /** Each state's rate, per head for a population. */
  growth(state) {
    return this.slope(0, this.coordinates(state), []);
  }

  orbit(start, tolerance = TOLERANCE) {
    const y = this.coordinates(start);
    const held = this.lift.at(start).map((value, i) => this.model.logged[i] && value <= 0);
    if (this.model.discrete) held.forEach((empty, i) => empty && ([y[i], held[i]] = [EMPTIED, false]));
    const times = Array.from({ length: this.period ? PHASES : 1 }, (_, i) => (this.period * i) / PHASES);
    // Feeding one population may feed another in turn.
    while (held.includes(true)) {
      const slopes = times.map((t) => this.slope(t, y, []));
      const jumps = this.jumps.map((_, k) => this.jumped(k, 0, y));
      const isFed = (i) => slopes.some((slope) => slope[i] > FED) || jumps.some((to) => to[i] - y[i] > Math.log(FED));
      const fed = held.findIndex((empty, i) => empty && isFed(i));
      if (fed < 0) break;
      held[fed] = false;
      y[fed] = Math.log(FIRST_INFLOW * this.sizes[fed]);
    }
    const solver = new Solver((t, at, slope) => this.slope(t, at, slope, held), y, tolerance);
    return new Orbit(this, solver, held, start);
  }

  nextLandmark(t) {
    if (!this.period) return Infinity;
    const turns = Math.floor(t / this.period);
    return (turns + this.landmarks.find((phase) => (turns + phase) * this.period > t)) * this.period;
  }
}

class Orbit {
  constructor(flow, solver, held, start) {
    Object.assign(this, { flow, solver, held, times: [0], path: Array.from(start, (value) => [value]) });
    /** Whether it has blown up, or left the domain of the rates. */
    this.broken = false;
    this.pulsed = 0;
  }

  /** Goes on to the time `end`, keeping each step but no more than `most` in all. True if it gets there. */
  advance(end, most = Infinity) {
    const { flow, solver, path, times } = this;
    while (solver.t < end && times.length < most && !this.broken) {
      const pulse = flow.pulse(this.pulsed);
      if (flow.model.discrete || pulse.time <= solver.t + ON_PULSE * flow.period) {
        const y = flow.jumped(pulse.k, solver.t % flow.period, solver.y, this.held);
        solver.restart(Math.max(pulse.time, solver.t), y);
        this.broken = !y.every(Number.isFinite);
        this.pulsed++;
      } else {
        this.broken = !solver.step(Math.min(end, pulse.time, flow.nextLandmark(solver.t)));
      }
      if (this.broken) break;
      times.push(solver.t);
      for (let i = 0; i < path.length; i++) {
        const y = solver.y[i];
        path[i].push(this.held[i] ? 0 : flow.model.logged[i] ? Math.exp(y) : y * flow.units[i]);
      }
    }
    return solver.t >= end;
  }

  /** The steps from this one on. */
  since(step) {
    return { times: this.times.slice(step), path: this.path.map((values) => values.slice(step)) };
  }
}
