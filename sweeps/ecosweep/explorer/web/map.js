// The map: its cells and curves, its legend and sliders, and the words under the pointer.

/** The pointer finds a table's marker within this many pixels. */
const NEAR = 14;
/** Room round a table's markers, as a share of their range. */
const PADDING = 0.05;
/** The picture has at most this many pixels for each of the screen's. */
const FINEST = 3;
const ARROWS = { ArrowLeft: ["x", -1], ArrowRight: ["x", 1], ArrowDown: ["y", -1], ArrowUp: ["y", 1] };

function regimeLines(result, point) {
  const { words, doubt, survivors } = result.look(point);
  return [words + (doubt ? `; ${result.map.doubt}` : ""), survivors && `Survivors: ${survivors}`];
}

class RegimeMap {
  /** `choose(point)` is called when the reader picks one. */
  constructor(result, choose) {
    Object.assign(this, { result, choose, plot: byId("map") });
    this.plot.classList.toggle("strip", !result.y);
    this.sliders = result.sliders.map((axis) => this.slider(axis));
  }

  /** The cells show at once. Axes and curves follow when the `library` has loaded, which takes longest. */
  async open(point, library) {
    const { plot, result } = this;
    this.point = point;
    const strip = { ...axisLayout("", [0, 1]), fixedrange: true, showticklabels: false, ticks: "" };
    const layout = plotLayout(this.axis(result.x), result.y ? this.axis(result.y) : strip);
    layout.images = this.images(layout);
    const { width, height } = plotArea(plot);
    plot.style.background = `url(${this.image.source}) ${MARGIN.l}px ${MARGIN.t}px / ${width}px ${height}px no-repeat`;
    this.describe();
    performance.mark("cells");
    await library;
    await Plotly.newPlot(plot, this.traces(), layout, PLOT_CONFIG);
    plot.style.background = "";
    plot.on("plotly_relayout", () => this.show(this.point));
    plot.addEventListener("pointermove", (event) => this.hover(event));
    plot.addEventListener("pointerleave", () => (byId("tip").hidden = true));
    plot.addEventListener("keydown", (event) => this.step(event));
    for (const { axis, input } of this.sliders) {
      input.addEventListener("input", () => this.choose(result.moved(this.point, axis, input.valueAsNumber)));
    }
    onClick(plot, (shares) => {
      const picked = this.pointAt(shares);
      plot.focus({ preventScroll: true, focusVisible: false });
      if (picked !== undefined) this.choose(picked);
    });
  }

  /** Turns to this point's map, and marks the point. */
  show(point) {
    const { plot } = this;
    this.point = point;
    const images = this.images(plot.layout);
    this.describe();
    return Plotly.react(plot, this.traces(), { ...plot.layout, images }, PLOT_CONFIG);
  }

  axis({ label, values, edges, log }) {
    const [low, high] = extentOf(edges.length ? edges : values);
    const layout = axisLayout(label, [low, high], log);
    const [from, to] = layout.range;
    const room = edges.length ? 0 : PADDING * (to - from || Math.abs(to) || 1);
    return { ...layout, range: [from - room, to + room], minallowed: from - room, maxallowed: to + room };
  }

  /** The cells in view, painted anew whenever the view has changed. */
  images({ xaxis, yaxis }) {
    const { result } = this;
    const { width, height } = plotArea(this.plot);
    const map = result.mapOf(this.point);
    const view = [map, width, height, xaxis.range, yaxis.range].join();
    if (view !== this.view) {
      // No cell may fall between the pixels.
      const needed = result.rows ? 2 : Math.ceil(Math.max(result.width / width, result.height / height));
      const scale = Math.min(FINEST, Math.max(devicePixelRatio, needed));
      const size = { width: Math.round(width * scale), height: Math.round(height * scale) };
      const canvas = element("canvas", [], size);
      if (result.rows) paintRows(canvas, result, scaleOf(xaxis), scaleOf(yaxis), scale);
      else this.survivorsChange = paintCells(canvas, result, map, scaleOf(xaxis), scaleOf(yaxis), scale);
      Object.assign(this, { view, image: backdrop(canvas, xaxis.range, yaxis.range) });
    }
    return [this.image];
  }

  get curves() {
    return this.result.curves?.[this.result.mapOf(this.point)];
  }

  traces() {
    const { result, point } = this;
    const black = result.map.regions.some(({ colour }) => colour === result.records.unresolved.colour);
    const curves = (this.curves ?? []).flatMap(({ x, y, marker, ...look }) => {
      if (marker) return [markerTrace(x, y, { colour: "white", size: 8, symbol: marker })];
      // Where cells are as dark as the curves, these need a light edge.
      const edge = black ? [lineTrace(x, y, { colour: "white", width: look.width + 1.5 })] : [];
      return [...edge, lineTrace(x, y, look)];
    });
    const [x, y] = [[result.value(point, result.x)], [result.y ? result.value(point, result.y) : 0.5]];
    const ring = (color, width) => {
      const marker = { symbol: "circle-open", size: 15, color, line: { width } };
      return { x, y, mode: "markers", marker, cliponaxis: true };
    };
    return [...curves, ring("white", 5), ring("black", 2)];
  }

  /** The legend, the sliders and the notes. */
  describe() {
    const { result } = this;
    const { regions, looks, lines, doubt } = result.map;
    const area = (look) => (result.rows ? markerSwatch(markerOf(look), look.colour) : tileSwatch(look));
    const entries = regions.map((region) => [area(region), region.words]);
    if (looks.some((look) => look.doubt)) {
      entries.push([tileSwatch({ colour: "#ffffff", computed: true, doubt: true }), doubt]);
    }
    if (this.survivorsChange) {
      entries.push([lineSwatch({ colour: lines[3], width: 2 }), "change of survivors"]);
    }
    for (const curve of this.curves ?? []) {
      entries.push([curve.marker ? markerSwatch(curve.marker) : lineSwatch(curve), curve.label]);
    }
    fillLegend(byId("legend"), entries);
    for (const { axis, input, words } of this.sliders) {
      input.value = result.place(this.point, axis);
      words.textContent = assignments([{ label: axis.label, value: result.value(this.point, axis) }]);
    }
    const [shown, whole] = [result.cells.length, result.frame.whole];
    const notes = [
      shown < whole && `The page shows ${counted(shown)} of the ${counted(whole)} points, evenly spread.`,
      result.curves && !this.curves && "Curves were sought on some of the maps, and not on this one.",
    ];
    byId("map-notes").textContent = notes.filter(Boolean).join(" ");
  }

  slider(axis) {
    const input = element("input", [], { type: "range", min: 0, max: axis.values.length - 1 });
    const words = element("span");
    byId("sliders").append(element("label", [words, input]));
    return { axis, input, words };
  }

  pointAt(shares) {
    const { result } = this;
    const scales = scalesOf(this.plot);
    const axes = [result.x, result.y].filter(Boolean);
    if (!result.rows) {
      const place = (axis, i) => cellAt(axis.edges, scales[i].value(shares[i]));
      return axes.reduce((point, axis, i) => result.moved(point, axis, place(axis, i)), this.point);
    }
    const { width, height } = plotArea(this.plot);
    let [best, least] = [undefined, NEAR];
    for (let point = 0; point < result.area; point++) {
      const [dx, dy = 0] = axes.map((axis, i) => scales[i].share(axis.values[point]) - shares[i]);
      const distance = Math.hypot(dx * width, dy * height);
      // Of markers in one place, the last is on top.
      if (distance <= least) [best, least] = [point, distance];
    }
    return best;
  }

  hover(event) {
    const tip = byId("tip");
    const shares = pointerShares(this.plot, event);
    const point = shares && this.pointAt(shares);
    tip.hidden = point === undefined;
    if (tip.hidden) return;
    const [regime, survivors] = regimeLines(this.result, point);
    const lines = [element("strong", regime), survivors, this.result.where(point)];
    tip.replaceChildren(...lines.map((line) => element("p", line)));
    tip.style.left = `${Math.max(0, Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20))}px`;
    tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight)}px`;
  }

  /** In a table, the arrow keys step through the rows. */
  step(event) {
    const [name, by] = ARROWS[event.key] ?? [];
    const axis = name && this.result[name];
    if (!axis) return;
    event.preventDefault();
    this.choose(this.result.moved(this.point, axis, this.result.place(this.point, axis) + by));
  }
}
