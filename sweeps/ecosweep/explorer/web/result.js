// The stored result. A point is a number, counted along the rows of each map in turn.

class Result {
  static async of(data) {
    const { frame, map, records } = data;
    const unpacked = async (axis) => {
      return { ...axis, values: await unpackFloats(axis.values), edges: await unpackFloats(axis.edges) };
    };
    const [varied, [cells], [held], model, rows, common] = await Promise.all([
      Promise.all(frame.varied.map(unpacked)),
      unpackSeries(map.cells, 1),
      unpackSeries(records.held, 1),
      unpackText(data.model).then(JSON.parse),
      frame.rows && unpackFloats(frame.rows),
      records.starts.common && unpackFloats(records.starts.common),
    ]);
    const named = (name) => varied.find((axis) => axis.name === name);
    const [x, y, sliders] = [named(frame.x), named(frame.y), frame.sliders.map(named)];
    let stride = 1;
    for (const axis of rows ? varied : [...sliders, y, x].filter(Boolean).reverse()) {
      axis.stride = stride;
      if (!rows) stride *= axis.values.length;
    }
    const [, height, width] = frame.shape;
    const parts = { varied, x, y, sliders, cells, held, model, rows, common, width, height };
    return Object.assign(new Result(), data, parts, { area: width * height });
  }

  look(point) {
    const look = this.map.looks[this.cells[point]];
    return { ...look, ...this.map.regions[look.region] };
  }

  place(point, axis) {
    return Math.floor(point / axis.stride) % axis.values.length;
  }

  value(point, axis) {
    return axis.values[this.place(point, axis)];
  }

  /** The point at another place along one axis. */
  moved(point, axis, place) {
    const within = Math.max(0, Math.min(axis.values.length - 1, place));
    return point + (within - this.place(point, axis)) * axis.stride;
  }

  /** The number of the map that has this point. */
  mapOf(point) {
    return Math.floor(point / this.area);
  }

  where(point) {
    const varied = this.varied.map((axis) => ({ label: axis.label, value: this.value(point, axis) }));
    const values = assignments([...varied, ...this.frame.fixed]);
    return this.rows ? `Row ${this.rows[point]}: ${values}` : values;
  }

  parameters(point) {
    const values = new Map(this.frame.parameters);
    for (const axis of this.varied) values.set(axis.name, this.value(point, axis));
    return [...values.values()];
  }

  /** The nearest point on the same map that looks the same and has numbers, or else undefined. */
  nearestHeld(point) {
    if (this.held[point]) return point;
    const axes = (this.rows ? this.varied : [this.x, this.y]).filter(Boolean);
    const share = (at, axis) => (this.rows ? this.value(at, axis) : this.place(at, axis));
    const extent = (values) => values.reduce((a, b) => Math.max(a, b)) - values.reduce((a, b) => Math.min(a, b));
    const spans = axes.map(({ values }) => (this.rows ? extent(values) || 1 : values.length));
    const first = this.mapOf(point) * this.area;
    let [best, least] = [undefined, Infinity];
    for (let other = first; other < first + this.area; other++) {
      if (!this.held[other] || this.cells[other] !== this.cells[point]) continue;
      let distance = 0;
      axes.forEach((axis, i) => (distance += ((share(other, axis) - share(point, axis)) / spans[i]) ** 2));
      if (distance < least) [best, least] = [other, distance];
    }
    return best;
  }

  /** The integers of a point that has numbers, by field. */
  async fields(point) {
    const { pieces, step, fields } = this.records;
    let rank = 0;
    for (let earlier = 0; earlier < point; earlier++) rank += this.held[earlier];
    const number = Math.floor(rank / step);
    if (this.piece?.number !== number) {
      const count = fields.reduce((sum, [, size]) => sum + size, 0);
      this.piece = { number, rows: unpackSeries(pieces[number], count) };
    }
    const entries = (await this.piece.rows).map((row) => row[rank % step]);
    return Object.fromEntries(fields.map(([name, size]) => [name, entries.splice(0, size)]));
  }

  /** All that is known of a point that has numbers. */
  async record(point) {
    const { model, records } = this;
    const [raw, parameters] = [await this.fields(point), this.parameters(point)];
    const shares = (codes) => codes.map((code) => fromGrains(code, records.format));
    const flow = new Flow(model, parameters, shares(raw.landmarks).filter(Number.isFinite));
    const attractors = this.attractors(raw);
    const given = this.common || shares(raw.shares);
    const starts = raw.outcome.map((outcome, number) => {
      const state = model.states.map((_, i) => {
        const [value, [low, high]] = [given[number * model.states.length + i], flow.box[i]];
        return records.starts.listed ? value : low + value * (high - low || 1);
      });
      return { state, fate: attractors[outcome] ?? records.misses[outcome] ?? records.unresolved };
    });
    const values = new Program(model.quantities, parameters).at();
    return {
      flow,
      attractors,
      starts,
      found: raw.n_attractors[0],
      reasons: records.reasons.filter(([bit]) => raw.reason[0] & bit).map(([, text]) => text),
      quantities: values.map((value, i) => ({ label: model.quantityLabels[i], value })),
    };
  }

  attractors(raw) {
    const { kinds, format } = this.records;
    const [states, colours] = [this.model.states, this.map.lines.slice(0, -1)];
    let repeats = 0;
    return raw.kind.filter(Boolean).map((kind, slot) => {
      const byState = (read) => states.map((_, i) => read(slot * states.length + i));
      return {
        ...kinds[kind],
        // As in the plot of basins, a kind's colour goes to its first attractor.
        colour: raw.kind.indexOf(kind) === slot ? kinds[kind].colour : colours[repeats++ % colours.length],
        reached: raw.basin_fraction[slot],
        period: fromDecimal(raw.period[slot], format),
        exponent: fromDecimal(raw.exponent[slot], format),
        minimum: byState((i) => fromDecimal(raw.mean[i] + raw.minimum[i], format)),
        mean: byState((i) => fromDecimal(raw.mean[i], format)),
        maximum: byState((i) => fromDecimal(raw.mean[i] + raw.maximum[i], format)),
        survives: byState((i) => Boolean(raw.survives[i])),
      };
    });
  }
}
