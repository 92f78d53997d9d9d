// The phase plane: orbits in any two states, or in one state and time.

const TIME = -1;
/** Room round the box and the attractors, as a share of the picture. */
const ROOM = 0.03;
/** A logarithmic axis shows at most this many decades. */
const MOST_DECADES = 30;
/** Nullclines are contours on this many points a side, and basins are shaded from this many starts. */
const MESH = 160;
const SHADES = 48;
/** Milliseconds of work between two chances for the page to answer, and between two pictures of the basins. */
const SPELL = 40;
const REDRAW = 700;
/** The shading gives up after this many milliseconds of work. */
const MOST_SHADING = 20000;
const TRAJECTORY = { colour: "#8c8c8c", width: 1 };
const ASKED = { colour: "black", width: 1.2 };
const EXTENT = { colour: "black", width: 1, dashes: [3, 3] };

class PhasePlane {
  constructor(result) {
    Object.assign(this, { result, plot: byId("phase"), job: 0, picture: 0 });
    const options = () => result.model.states.map(({ label }, i) => new Option(label, i));
    byId("across").append(...options(), new Option("time", TIME));
    byId("up").append(...options());
    for (const id of ["across", "up", "log"]) byId(id).addEventListener("change", () => this.redraw());
    onClick(this.plot, (shares) => {
      const scales = scalesOf(this.plot);
      const twice = this.pending;
      this.pending = clearTimeout(this.pending);
      if (twice) return;
      this.pending = setTimeout(() => {
        this.pending = undefined;
        this.startAt(shares, scales);
      }, DOUBLE_CLICK);
    });
  }

  get pair() {
    return [Number(byId("across").value), Number(byId("up").value)];
  }

  /** Does a generator's work in spells. False if `wanted` turned false meanwhile. */
  async work(steps, wanted) {
    let paused = performance.now();
    while (!steps.next().done) {
      if (performance.now() - paused < SPELL) continue;
      await new Promise((resume) => setTimeout(resume));
      if (!wanted()) return false;
      paused = performance.now();
    }
    return true;
  }

  async show(record) {
    const job = ++this.job;
    this.portrait = undefined;
    byId("dynamics").hidden = !record;
    if (!record) return;
    const portrait = new Portrait(record);
    if (!(await this.work(portrait.fill(), () => job === this.job))) return;
    if (!this.hasAxes) {
      const settling = portrait.states.map((_, i) => i).filter((i) => !portrait.counts[i]);
      [byId("across").value, byId("up").value] = settling.length > 1 ? settling : [TIME, settling[0] ?? 0];
      this.hasAxes = true;
    }
    this.portrait = portrait;
    await this.redraw();
  }

  /** With new axes. The basins follow in the background. */
  async redraw() {
    if (!this.portrait) return;
    const picture = ++this.picture;
    const { portrait } = this;
    const [across, up] = this.pair.map((i) => this.axis(i));
    Object.assign(this, { layout: plotLayout(across, up), ranges: [[...across.range], [...up.range]] });
    const whole = portrait.states.length === 2 && this.pair[0] + this.pair[1] === 1;
    this.nullclines = whole && portrait.isPlanar ? this.contours() : [];
    this.shaded = whole && !this.result.model.totals && portrait.attractors.length > 1;
    const wanted = () => picture === this.picture && portrait === this.portrait;
    const shading = this.shaded && this.shade();
    await this.draw();
    this.shading = shading && wanted() && this.work(shading, wanted);
  }

  axis(i) {
    const { states, reach, size, counts, trajectories, attractors } = this.portrait;
    if (i === TIME) {
      const end = Math.max(0, ...trajectories.map(({ times }) => times.at(-1))) || 1;
      return axisLayout("time", [-ROOM * end, end]);
    }
    const { label, kind } = states[i];
    if (kind === "angle") return axisLayout(label, reach[i]);
    const lows = attractors.map(({ minimum }) => minimum[i]);
    const passed = [...reach[i], ...lows, ...trajectories.flatMap(({ path }) => extentOf(path[i]))];
    // Orbits widen the picture, as far as they leave the attractors a fair share of it.
    const room = counts[i] ? Infinity : size[i];
    const [least, most] = extentOf(passed.filter(Number.isFinite));
    const high = Math.min(most, reach[i][1] + room);
    if (isPopulation(states[i]) && byId("log").checked && high > 0) {
      const [smallest] = extentOf([high / 10, ...passed.filter((value) => value > 0)]);
      const low = Math.max(smallest, high / 10 ** MOST_DECADES);
      return axisLayout(label, [low / (high / low) ** ROOM, high * (high / low) ** ROOM], true);
    }
    const low = isPopulation(states[i]) ? 0 : Math.max(least, reach[i][0] - room);
    const margin = ROOM * Math.max(high - low, size[i]);
    return axisLayout(label, [low - margin, high + margin]);
  }

  /** The state at these shares of the picture. Those that are not drawn are taken from `base`. */
  stateAt(shares, scales, base = []) {
    const state = [...base];
    this.pair.forEach((i, side) => i !== TIME && (state[i] = scales[side].value(shares[side])));
    return state;
  }

  /** Of a population's rate per head, so that its trivial nullcline, the axis, is left out. */
  contours() {
    const { flow } = this.portrait;
    const scales = scalesOf(this);
    const shares = Array.from({ length: MESH }, (_, i) => i / (MESH - 1));
    const growth = (state) => (flow.admits(state) ? flow.growth(state) : [NaN, NaN]);
    const rates = shares.map((up) => shares.map((across) => growth(this.stateAt([across, up], scales))));
    const [x, y] = scales.map((scale) => shares.map(scale.value));
    // Plotly would guess the gaps and outline them, so the mesh stops where the states do.
    const known = (rate) => !rate.every(Number.isNaN);
    const columns = x.map((_, i) => rates.some((row) => known(row[i])));
    const rows = rates.map((row) => row.some(known));
    const kept = (list, which) => list.filter((_, i) => which[i]);
    return [0, 1].map((i) => ({
      type: "contour",
      x: kept(x, columns),
      y: kept(y, rows),
      z: kept(rates, rows).map((row) => kept(row, columns).map((rate) => rate[i])),
      contours: { coloring: "none", start: 0, end: 0, size: 1 },
      line: { color: this.result.map.lines[i], width: 1.3, smoothing: 0 },
      showscale: false,
    }));
  }

  /** Colours a grid of starts by the attractor that each is seen to reach, coarsely at first. */
  *shade() {
    const { portrait, ranges } = this;
    const scales = ["xaxis", "yaxis"].map((name, side) => scaleOf({ ...this.layout[name], range: ranges[side] }));
    const canvas = element("canvas", [], { width: 10 * SHADES, height: 10 * SHADES });
    const pen = canvas.getContext("2d");
    const publish = () => {
      this.layout.images = [{ ...backdrop(canvas, ...ranges), opacity: 0.45 }];
      this.draw();
    };
    let [spent, published] = [0, performance.now()];
    for (const count of [SHADES / 4, SHADES]) {
      const side = canvas.width / count;
      for (let cell = 0; cell < count * count && spent < MOST_SHADING; cell++) {
        const [column, row, began] = [cell % count, Math.floor(cell / count), performance.now()];
        const fate = portrait.fate(this.stateAt([(column + 0.5) / count, 1 - (row + 0.5) / count], scales));
        pen.fillStyle = fate?.colour ?? "white";
        pen.fillRect(column * side, row * side, side, side);
        spent += performance.now() - began;
        if (count === SHADES && began - published > REDRAW) {
          publish();
          published = performance.now();
        }
        yield;
      }
      publish();
    }
  }

  /** An orbit from a click. The nearest stored start gives the states that are not drawn, or all on a total. */
  startAt(shares, scales) {
    const { portrait } = this;
    if (!portrait) return;
    const gap = (state, i, side) => (i === TIME ? 0 : scales[side].share(state[i]) - shares[side]);
    const distance = ({ state }) => Math.hypot(...this.pair.map((i, side) => gap(state, i, side))) || Infinity;
    const { state } = portrait.starts.reduce((best, start) => (distance(start) < distance(best) ? start : best));
    const start = this.result.model.totals ? state : this.stateAt(shares, scales, state);
    if (!this.result.model.totals && !portrait.flow.admits(start)) return;
    portrait.add(start);
    portrait.trajectories.at(-1).asked = true;
    return this.draw();
  }

  /** The two coordinates of a path. An angle is wrapped, and leaves a gap where it is. */
  projected({ times, path }) {
    const { states, reach } = this.portrait;
    const lines = [[], []];
    const pair = this.pair;
    const turns = (i, step) => (states[i]?.kind === "angle" ? Math.floor((path[i][step] - reach[i][0]) / TURN) : 0);
    const put = (step, as) =>
      pair.forEach((i, side) => lines[side].push(i === TIME ? times[step] : path[i][step] - TURN * turns(i, as)));
    for (let step = 0; step < times.length; step++) {
      if (step && pair.some((i) => turns(i, step) !== turns(i, step - 1))) {
        put(step, step - 1);
        lines.forEach((line) => line.push(null));
        put(step - 1, step);
      }
      put(step, step);
    }
    return lines;
  }

  /** Of states that stand alone. On a logarithmic axis, a population at zero is put on the edge. */
  places(states) {
    const each = states.map((state) => this.projected({ times: [0], path: state.map((value) => [value]) }));
    return ["xaxis", "yaxis"].map((name, side) => {
      const floor = this.layout[name].type === "log" ? 10 ** this.ranges[side][0] : -Infinity;
      return each.map((place) => Math.max(place[side][0], floor));
    });
  }

  attractorTraces(attractor) {
    const { colour, motion, minimum, maximum, mean } = attractor;
    const shape = this.portrait.shapes.get(attractor);
    const [[left, right], [bottom, top]] = this.places([minimum, maximum]);
    if (this.pair[0] === TIME) {
      const levels = [this.ranges[0][0], this.ranges[0][1], null];
      return [lineTrace([...levels, ...levels], [bottom, bottom, null, top, top], { colour, width: 3 })];
    }
    if (motion === "rest") return [markerTrace(...this.places([mean]), { colour, size: 13, rim: 2.5 })];
    if (!shape) return [lineTrace([left, right, right, left, left], [bottom, bottom, top, top, bottom], EXTENT)];
    const lines = this.projected(shape);
    if (this.result.model.discrete) {
      return [markerTrace(...lines, motion === "aperiodic" ? { colour, size: 3, rim: 0 } : { colour, size: 11, rim: 2 })];
    }
    if (motion === "aperiodic") return [lineTrace(...lines, { colour, width: 0.8 })];
    return [lineTrace(...lines, { colour: "black", width: 4.5 }), lineTrace(...lines, { colour, width: 2 })];
  }

  draw() {
    const { trajectories, attractors, starts } = this.portrait;
    const orbit = (each) => {
      const [lines, look] = [this.projected(each), each.asked ? ASKED : TRAJECTORY];
      // A map has no values between its steps.
      const inDots = this.result.model.discrete && this.pair[0] !== TIME;
      return inDots ? markerTrace(...lines, { colour: look.colour, size: 3, rim: 0 }) : lineTrace(...lines, look);
    };
    const dots = { size: starts.length > 256 ? 4 : 7, rim: starts.length > 256 ? 0.2 : 0.8 };
    const colour = starts.map(({ fate }) => fate.colour);
    const traces = [
      ...this.nullclines,
      ...trajectories.map(orbit),
      markerTrace(...this.places(starts.map(({ state }) => state)), { colour, ...dots }),
      ...attractors.flatMap((attractor) => this.attractorTraces(attractor)),
    ];
    this.describe();
    // Plotly keeps this layout and writes a zoom into it, so a further orbit leaves the view alone.
    return Plotly.react(this.plot, traces, this.layout, PLOT_CONFIG);
  }

  describe() {
    const { trajectories, attractors, starts, states, shapes } = this.portrait;
    const { model, map, records } = this.result;
    const fates = [...new Set(starts.map(({ fate }) => fate))].filter((fate) => !attractors.includes(fate));
    const nullcline = (_, i) => [lineSwatch({ colour: map.lines[i], width: 1.3 }), `${states[i].label} nullcline`];
    const some = starts.length < records.starts.count ? `the first ${counted(starts.length)} starts` : "starts";
    fillLegend(byId("phase-legend"), [
      [markerSwatch("circle"), `${some}, in the colour of their fate`],
      ...fates.map(({ colour, words }) => [markerSwatch("circle", colour), words]),
      [lineSwatch(TRAJECTORY), "trajectory"],
      ...this.nullclines.map(nullcline),
    ]);
    byId("phase-hint").textContent =
      (model.totals ? "Click to follow the nearest start." : "Click to start an orbit.") +
      (this.shaded ? " The shaded basins are estimated in this page; white is undecided." : "");
    const missing = attractors.filter((each) => each.motion !== "rest" && !shapes.has(each));
    const { asked, goal } = trajectories.at(-1) ?? {};
    const notes = [
      ...missing.map(({ words }) => `No orbit was seen to reach the ${words}, so only its extent is drawn.`),
      asked && `Your orbit ${goal ? "reaches " + goal.words : "was not seen to reach an attractor"}.`,
    ];
    byId("phase-notes").textContent = notes.filter(Boolean).join(" ");
  }
}
