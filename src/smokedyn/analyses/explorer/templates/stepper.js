// Linearly implicit Euler steps, extrapolated (Deuflhard 1985). They serve stiff models too, and
// keep their order with an inexact Jacobian.

const MOST_ORDER = 8;

export class Unsure extends Error {}

/** The pieces that ifelse, min, max, abs and floor have chosen. Held, they keep a step smooth. */
export class Switches {
  kept = [];
  isLive = true;
  hasMoved = false;

  held(index, now) {
    if (this.isLive) this.kept[index] = now;
    else if (!Object.is(now, this.kept[index])) this.hasMoved = true;
    return this.kept[index];
  }

  min(index, a, b) {
    return this.held(index, a < b) ? a : b;
  }

  max(index, a, b) {
    return this.held(index, b < a) ? a : b;
  }

  abs(index, a) {
    return this.held(index, a < 0) ? -a : a;
  }

  floor(index, a) {
    // The nudge makes floor(0.3/0.1) 3, as it is in exact arithmetic.
    return this.held(index, Math.floor(a + 2 ** -51 * Math.abs(a)) + 0);
  }
}

export class Stepper {
  switches = new Switches();
  calls = 0;
  lost = []; // whether each compartment has fallen to the floor

  /** Errors far below `floor` do not count. `size` is that of the whole state. */
  constructor(rates, isForced, n, rtol, floor, size) {
    Object.assign(this, { rates, isForced, n, rtol, floor, size });
    for (const key of ["first", "slope", "point", "rise", "weight", "next"]) {
      this[key] = new Float64Array(n);
    }
    const rows = (count) => Array.from({ length: count }, () => new Float64Array(n));
    [this.jacobian, this.matrix, this.table] = [rows(n), rows(n), rows(MOST_ORDER)];
    this.swaps = new Int32Array(n);
  }

  evaluate(t, x, out) {
    this.calls++;
    return this.rates(t, x, this.p, this.switches, out);
  }

  /** Chooses the pieces at (t, x), and takes the slopes there. */
  begin(t, x, p) {
    const { n, first, slope, point, jacobian } = this;
    this.p = p;
    this.switches.isLive = true;
    this.evaluate(t, x, first);
    this.switches.isLive = false;
    point.set(x);
    for (let j = 0; j < n; j++) {
      const shift = 1e-8 * Math.max(Math.abs(x[j]), 1e-6 * this.size);
      point[j] += shift;
      this.evaluate(t, point, slope);
      point[j] = x[j];
      for (let i = 0; i < n; i++) jacobian[i][j] = (slope[i] - first[i]) / shift || 0;
    }
    return first.every(Number.isFinite);
  }

  /** Factors I - hJ. Pivots are weighed by size, or a tiny compartment drowns in rounding. */
  factor(h, x) {
    const { n, matrix, weight, swaps } = this;
    for (let i = 0; i < n; i++) {
      for (let j = 0; j < n; j++) matrix[i][j] = -h * this.jacobian[i][j];
      matrix[i][i] += 1;
      weight[i] = Math.abs(x[i]) + h * Math.abs(this.first[i]) + this.floor;
    }
    for (let k = 0; k < n; k++) {
      let best = k;
      for (let i = k + 1; i < n; i++) {
        if (Math.abs(matrix[i][k]) / weight[i] > Math.abs(matrix[best][k]) / weight[best]) best = i;
      }
      const pivot = matrix[best];
      swaps[k] = best;
      matrix[best] = matrix[k];
      matrix[k] = pivot;
      weight[best] = weight[k];
      for (let i = k + 1; i < n; i++) {
        const row = matrix[i];
        row[k] /= pivot[k];
        if (row[k]) for (let j = k + 1; j < n; j++) row[j] -= row[k] * pivot[j];
      }
    }
  }

  solve(b) {
    const { n, matrix, swaps } = this;
    for (let i = 0; i < n; i++) {
      const row = matrix[i];
      let sum = b[swaps[i]];
      b[swaps[i]] = b[i];
      for (let j = 0; j < i; j++) sum -= row[j] * b[j];
      b[i] = sum;
    }
    for (let i = n - 1; i >= 0; i--) {
      const row = matrix[i];
      let sum = b[i];
      for (let j = i + 1; j < n; j++) sum -= row[j] * b[j];
      b[i] = sum / row[i];
    }
  }

  /** The rise over `count` Euler steps of the length h. */
  euler(t, x, h, count) {
    const { n, slope, point, rise } = this;
    this.factor(h, x);
    rise.fill(0);
    slope.set(this.first);
    point.set(x);
    for (let step = 0; step < count; step++) {
      // A stiff compartment follows its forcing at once, so the time is that of the step's end.
      if (step || this.isForced) this.evaluate(t + (step + 1) * h, point, slope);
      this.solve(slope);
      for (let i = 0; i < n; i++) {
        rise[i] += h * slope[i];
        point[i] = x[i] + rise[i];
      }
    }
  }

  /** Tries a step into `next`. Returns whether it holds, and sets `growth` for the next length. */
  attempt(t, x, h) {
    const { n, table, next } = this;
    for (let order = 1; ; order++) {
      this.euler(t, x, h / order, order);
      let error = 0;
      for (let i = 0; i < n; i++) {
        let [value, change] = [this.rise[i], 0];
        for (let k = 1; k < order; k++) {
          change = ((value - table[k - 1][i]) * (order - k)) / k;
          table[k - 1][i] = value;
          value += change;
        }
        table[order - 1][i] = value;
        next[i] = x[i] + value;
        // What starts from 0 may grow as any power of the time, so has no relative error yet.
        const size = Math.max(Math.abs(x[i]) || 1e-12 * this.size, Math.abs(next[i]));
        error = Math.max(error, Math.abs(change) / (this.rtol * size + 1e-3 * this.floor));
      }
      if (order > 2 && error <= 1 && order < MOST_ORDER - 1) {
        this.growth = order < 5 ? 4 : 2;
        return true;
      }
      if (order === MOST_ORDER || (order > 2 && !(error > 1))) {
        const spare = order < MOST_ORDER ? 1.3 : 0.9;
        this.growth = Math.min(Math.max(spare * error ** (-1 / order) || 0, 0.1), 2);
        return error <= 1;
      }
    }
  }

  /** The share of the step to `next` at which a switch first moves, or 1. */
  switchShare(t, x, h) {
    const hasMoved = (share) => {
      for (let i = 0; i < this.n; i++) this.point[i] = x[i] + share * (this.next[i] - x[i]);
      this.switches.hasMoved = false;
      this.evaluate(t + share * h, share < 1 ? this.point : this.next, this.slope);
      return this.switches.hasMoved;
    };
    if (!this.switches.kept.length || !hasMoved(1)) return 1;
    let [low, high] = [0, 1];
    while (high - low > 1e-12) {
      if (hasMoved((low + high) / 2)) high = (low + high) / 2;
      else low = (low + high) / 2;
    }
    return high;
  }
}
