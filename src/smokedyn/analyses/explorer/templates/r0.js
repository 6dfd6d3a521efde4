// R0 from the matrices F and V at the reference state, wherever the scenario's formulas still hold.

import { call } from "./run.js";
import { Unsure } from "./stepper.js";

const ELSEWHERE = "Build the scenario below to get it.";

/** Whether V - F/r is a non-singular M-matrix, which is so exactly if R0 < r. */
function isBelow(r, f, v) {
  const n = Math.sqrt(v.length);
  const a = v.map((entry, i) => entry - f[i] / r);
  for (let k = 0; k < n; k++) {
    if (!(a[k * n + k] > 1e-12 * v[k * n + k] * (r === Infinity))) return false;
    for (let i = k + 1; i < n; i++) {
      const share = a[i * n + k] / a[k * n + k];
      for (let j = k + 1; j < n; j++) a[i * n + j] -= share * a[k * n + j];
    }
  }
  return true;
}

function radius(f, v) {
  let [low, high] = [-200, 200];
  if (isBelow(2 ** low, f, v)) return 0;
  while (high - low > 1e-11) {
    if (isBelow(2 ** ((low + high) / 2), f, v)) high = (low + high) / 2;
    else low = (low + high) / 2;
  }
  return 2 ** high;
}

/** Which rates are at rest in the reference state. */
function resting(known, functions, state, p) {
  const terms = call(functions[known.terms], 0, state, p);
  return known.termCounts.map((count) => {
    const own = terms.splice(0, count);
    const sum = (parts) => parts.reduce((total, part) => total + part, 0);
    return Math.abs(sum(own)) <= 1e-10 * sum(own.map(Math.abs));
  });
}

export function reproduction(data, functions, p) {
  const [known, usual] = [data.r0, data.values];
  if (known.value !== undefined && p.every((value, i) => value === usual[i])) return known;
  if (known.reason) throw new Unsure(known.reason);
  const [state, own] = [p, usual].map((values) => call(functions[known.state], 0, [], values));
  const filled = (point) => String(point.map((x) => Number.isFinite(x) && Math.sign(x)));
  const rests = resting(known, functions, state, p);
  const restsAlike = String(rests) === String(resting(known, functions, own, usual));
  if (
    known.fixed.some((i) => p[i] !== usual[i]) ||
    known.signs.some((i) => Math.sign(p[i]) !== Math.sign(usual[i])) ||
    filled(state) !== filled(own) ||
    !(restsAlike || known.needsNoRest)
  ) {
    throw new Unsure(`These values may change the smoking-free state, and so R0. ${ELSEWHERE}`);
  }
  const f = call(functions[known.matrices], 0, state, p);
  const v = f.splice(f.length / 2);
  const isOffDiagonal = (i) => i % (Math.sqrt(v.length) + 1) > 0;
  if (
    ![...f, ...v].every(Number.isFinite) ||
    f.some((entry, i) => entry < 0 || (isOffDiagonal(i) && v[i] > 0))
  ) {
    throw new Unsure("At these values a rate is negative or undefined, so R0 is undecided.");
  }
  if (!isBelow(Infinity, f, v)) {
    throw new Unsure("At these values some smokers never leave, so no finite R0 exists.");
  }
  return {
    value: radius(f, v),
    isThreshold: restsAlike ? known.isThreshold : rests.every(Boolean),
  };
}
