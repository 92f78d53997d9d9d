// Adaptive steps: Dormand and Prince's pair, or while the orbit is stiff, extrapolation of the linearly
// implicit Euler method (Hairer and Wanner, IV.9), which forgives a Jacobian from finite differences.

const NODES = [0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1];
const MIXES = [
  [],
  [1 / 5],
  [3 / 40, 9 / 40],
  [44 / 45, -56 / 15, 32 / 9],
  [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
  [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
  [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
].map((row) => Float64Array.from(row));
const ERRORS = [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40];
/** Step times fastest rate. The explicit pair is stable up to 3.3, so above this stability sets the step. */
const STIFF = 2;
/** So many steps must speak for the other method before it is taken. */
const PATIENCE = 30;
/** Euler steps in each row of the extrapolation. */
const SUBSTEPS = [1, 2, 3, 4, 5, 6];
/** About the root of the precision, where the errors of a difference quotient balance. */
const HAIR = 1e-8;
/** A step that has been shortened this often in a row is at a singularity. */
const MOST_REJECTIONS = 60;

/** Gives a function that solves `matrix x = b` in place. The rows are overwritten. */
function factorised(matrix) {
  const n = matrix.length;
  const swaps = [];
  for (let k = 0; k < n; k++) {
    let pivot = k;
    for (let i = k + 1; i < n; i++) if (Math.abs(matrix[i][k]) > Math.abs(matrix[pivot][k])) pivot = i;
    [matrix[k], matrix[pivot]] = [matrix[pivot], matrix[k]];
    swaps.push(pivot);
    for (let i = k + 1; i < n; i++) {
      const factor = (matrix[i][k] /= matrix[k][k]);
      for (let j = k + 1; j < n; j++) matrix[i][j] -= factor * matrix[k][j];
    }
  }
  return (b) => {
    swaps.forEach((pivot, k) => ([b[k], b[pivot]] = [b[pivot], b[k]]));
    for (let i = 0; i < n; i++) for (let j = 0; j < i; j++) b[i] -= matrix[i][j] * b[j];
    for (let i = n - 1; i >= 0; i--) {
      for (let j = i + 1; j < n; j++) b[i] -= matrix[i][j] * b[j];
      b[i] /= matrix[i][i];
    }
  };
}

class Solver {
  /** `field(t, y, slope)` fills in the slope. Each coordinate is of order one, or a logarithm. */
  constructor(field, y, tolerance) {
    const vector = () => new Float64Array(y.length);
    Object.assign(this, { field, tolerance, t: 0, y: Float64Array.from(y), implicit: false, votes: 0 });
    Object.assign(this, { next: vector(), earlier: vector(), error: vector(), slopes: NODES.map(vector) });
    this.restart(0, y);
  }

  /** At the start, or after a jump. */
  restart(t, y) {
    this.t = t;
    this.y.set(y);
    this.field(t, this.y, this.slopes[0]);
    this.h = 1e-3 / (Math.max(...this.slopes[0].map(Math.abs)) || 1);
  }

  /** One step, to `end` at the most. False if there is none to take. */
  step(end) {
    const jacobian = this.implicit && this.jacobian();
    for (let tries = 0; tries < MOST_REJECTIONS; tries++) {
      const last = this.h >= end - this.t;
      const h = last ? end - this.t : this.h;
      if (!(this.t + h > this.t)) break;
      const fastest = jacobian ? this.implicitStep(h, jacobian) : this.explicitStep(h);
      let error = 0;
      for (let i = 0; i < this.y.length; i++) {
        // Mostly absolute, since a logarithm's absolute error is the density's relative one.
        error = Math.max(error, Math.abs(this.error[i]) / (1 + Math.abs(this.y[i]) / 100) / this.tolerance);
      }
      const growth = Math.min(5, Math.max(0.2, 0.9 * error ** -0.2)) || 0.2;
      if (!(error <= 1)) {
        this.h = h * growth;
        continue;
      }
      if (!last) this.h = h * growth;
      this.t = last ? end : this.t + h;
      [this.y, this.next] = [this.next, this.y];
      [this.slopes[0], this.slopes[6]] = [this.slopes[6], this.slopes[0]];
      this.votes = Math.max(0, this.votes + (h * fastest > STIFF !== this.implicit ? 1 : -1));
      if (this.votes > PATIENCE) Object.assign(this, { implicit: !this.implicit, votes: 0 });
      return true;
    }
    return false;
  }

  /** Either kind of step fills `next`, `error` and the last slope, and gives the fastest rate. */
  explicitStep(h) {
    const { y, next, earlier, error, slopes } = this;
    for (let stage = 1; stage < 7; stage++) {
      const mix = MIXES[stage];
      const state = stage < 6 ? earlier : next;
      for (let i = 0; i < y.length; i++) {
        let sum = 0;
        for (let j = 0; j < stage; j++) sum += mix[j] * slopes[j][i];
        state[i] = y[i] + h * sum;
      }
      this.field(this.t + NODES[stage] * h, state, slopes[stage]);
    }
    // The last two stages share their time, so their quotient estimates the fastest rate.
    let rise = 0;
    let run = 0;
    for (let i = 0; i < y.length; i++) {
      let sum = 0;
      for (let j = 0; j < 7; j++) sum += ERRORS[j] * slopes[j][i];
      error[i] = h * sum;
      rise += (slopes[6][i] - slopes[5][i]) ** 2;
      run += (next[i] - earlier[i]) ** 2;
    }
    return Math.sqrt(rise / run);
  }

  /** Rows of the derivatives by each coordinate, and in the last place by time. */
  jacobian() {
    const { t, y, slopes } = this;
    const rows = Array.from(y, () => new Float64Array(y.length + 1));
    for (let j = 0; j <= y.length; j++) {
      const moved = Float64Array.of(...y, t);
      const before = moved[j];
      moved[j] += HAIR * (Math.abs(before) + (j < y.length ? 1 : this.h));
      this.field(moved[y.length], moved, slopes[1]);
      rows.forEach((row, i) => (row[j] = (slopes[1][i] - slopes[0][i]) / (moved[j] - before)));
    }
    return rows;
  }

  implicitStep(h, jacobian) {
    const { t, y, slopes } = this;
    const n = y.length;
    const change = slopes[1];
    let table = [];
    SUBSTEPS.forEach((count, row) => {
      const part = h / count;
      const solve = factorised(jacobian.map((line, i) => line.map((value, j) => (i === j) - part * value)));
      const state = y.slice();
      for (let k = 0; k < count; k++) {
        if (k) this.field(t + k * part, state, change);
        else change.set(slopes[0]);
        for (let i = 0; i < n; i++) change[i] = part * (change[i] + part * jacobian[i][n]);
        solve(change);
        for (let i = 0; i < n; i++) state[i] += change[i];
      }
      const better = [state];
      table.forEach((coarse, k) => {
        const ratio = count / SUBSTEPS[row - k - 1] - 1;
        better.push(better[k].map((value, i) => value + (value - coarse[i]) / ratio));
      });
      table = better;
    });
    this.next.set(table.at(-1));
    this.field(t + h, this.next, slopes[6]);
    for (let i = 0; i < n; i++) {
      this.error[i] = Number.isFinite(slopes[6][i]) ? this.next[i] - table.at(-2)[i] : NaN;
    }
    // The largest row sum bounds the eigenvalues.
    return Math.max(...jacobian.map((row) => row.subarray(0, n).reduce((sum, x) => sum + Math.abs(x), 0)));
  }
}
