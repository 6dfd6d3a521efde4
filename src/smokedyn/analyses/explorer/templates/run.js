// A scenario from start to end: its stages, its jumps, and the check of the result.

import { Stepper, Switches, Unsure } from "./stepper.js";

const MOST_WORK = 1e9; // evaluations of the rates, weighed by the size of the matrix
const SHORT_STEPS = 2000; // the fewest, if a step could leap over something
const SCANNED = 200000;
const MOST_GAP = 1e-5;

class TooSlow extends Unsure {}

export const call = (formulas, t, x, p) => formulas(t, x, p, new Switches(), []);
export const digits = (value, count = 6) => String(Number(value.toPrecision(count)));
const largest = (values) => values.reduce((most, x) => Math.max(most, Math.abs(x) || 0), 0);

/** One that is a stage's start but for rounding is that start, so that it shows any jump. */
export function evenTimes({ start, end, stages }, steps) {
  const times = Array.from({ length: steps + 1 }, (_, i) => start + ((end - start) * i) / steps);
  for (const exact of [...stages.map((stage) => stage.begin), end]) {
    const i = Math.round(((exact - start) / (end - start)) * steps);
    if (Math.abs(times[i] - exact) <= 1e-14 * largest([start, end])) times[i] = exact;
  }
  return times;
}

/** Times from a stage's start, one within each spell between the switches of the clock. */
function spells(data, clock, stage, p) {
  const [gap, found, switches] = [(data.end - data.start) / SCANNED, [], new Switches()];
  let [before, now] = [clock(stage.begin, [], p, switches, []), []];
  for (let since = gap; since < stage.end - stage.begin; since += gap) {
    clock(stage.begin + since, null, p, switches, now);
    if (now.some((piece, i) => piece !== before[i])) found.push(since);
    [before, now] = [now, before];
  }
  return found;
}

function requireSound(data, names, values, cause, slack = 0) {
  values.forEach((value, i) => {
    if (!Number.isFinite(value)) throw new Unsure(`${cause} ${names[i]} undefined.`);
    if (value < -slack && !data.signed.includes(names[i])) {
      throw new Unsure(`${cause} ${names[i]} negative.`);
    }
  });
}

/** Carries x over a stage, and calls `visit` at each of the `times`, which count from its start. */
function advance(data, stepper, x, p, stage, times, stops, visit) {
  const span = data.end - data.start;
  const longest = data.hasShortSteps ? span / SHORT_STEPS : span;
  const instant = 1e-13 * span + 1e-15 * Math.abs(stage.end);
  let [now, length] = [0, 1e-6 * span];
  const fail = (Kind, cause) => new Kind(`At the time ${digits(stage.begin + now)}, ${cause}.`);
  let stop = 0;
  for (const [index, time] of times.entries()) {
    while (now < time) {
      while (stops[stop] <= now) stop++;
      const goal = Math.min(time, stops[stop] ?? time);
      const t = stage.begin + now;
      if (!stepper.begin(t, x, p)) throw fail(Unsure, "a rate has no finite value");
      let h = Math.min(length, longest, goal - now);
      for (;;) {
        if (stepper.calls * (10 + x.length) ** 2 > MOST_WORK) {
          throw fail(
            TooSlow,
            "the solver gave up: rates switch or swing too often for a model of this size",
          );
        }
        if (h < 1e-300 || now + h === now) {
          throw fail(TooSlow, "the solution grows without bound, or a rate loses its value");
        }
        if (!stepper.attempt(t, x, h)) {
          h = length = h * stepper.growth;
          continue;
        }
        const share = stepper.switchShare(t, x, h);
        if ((1 - share) * h <= 2 * instant) break;
        h = share * h + instant;
      }
      now = h === goal - now ? goal : now + h;
      if (h === length) length = h * stepper.growth;
      if (stepper.switches.kept.length && stepper.switches.hasMoved) length = 1e-6 * span;
      for (let i = 0; i < x.length; i++) {
        // What has vanished is kept at the floor, to see whether it would grow back by itself.
        const height = Math.abs(stepper.next[i]) / stepper.floor;
        if (stepper.lost[i] && height > 1e4 && height < 1e8) {
          throw fail(Unsure, `${data.outputs[i]} grows back from a value too small to follow`);
        }
        const isLost = x[i] !== 0 && height < 1;
        stepper.lost[i] = isLost || (stepper.lost[i] && height <= 1e4);
        x[i] = isLost ? Math.sign(x[i]) * stepper.floor : stepper.next[i];
      }
    }
    visit(index);
  }
}

/** A row of outputs for each time. A value of null stands for the parameter's table. */
function simulate(data, functions, { values, start, stops }, times, rtol, floor) {
  const own = (stage) => values.map((value, i) => value ?? stage.tabled[i]);
  let x = call(functions[data.starts[start].state], 0, [], own(data.stages[0]));
  requireSound(data, data.outputs, x, "These values make the initial", 1e-14 * largest(x));
  const size = largest(x) || 1;
  const stepper = new Stepper(
    functions[data.rates],
    data.isForced,
    x.length,
    rtol,
    floor(size),
    size,
  );
  const rows = [];
  let p;
  for (const stage of data.stages) {
    const when = `At the time ${digits(stage.begin)},`;
    if (stage.tabled) p = Float64Array.from(call(functions[stage.change], 0, [], own(stage)));
    requireSound(data, data.parameters, p, `${when} a change makes`);
    for (const jump of stage.sets) {
      x = call(functions[jump], stage.begin, x, p);
      requireSound(data, data.outputs, x, `${when} a set makes`, 1e-9 * largest(x));
    }
    x = Float64Array.from(x);
    let last = rows.length;
    while (last < times.length && (times[last] < stage.end || stage === data.stages.at(-1))) last++;
    const shown = times.slice(rows.length, last);
    const since = [...shown, stage.end].map((time) => time - stage.begin);
    if (data.clock !== null && !stops.has(stage)) {
      stops.set(stage, spells(data, functions[data.clock], stage, p));
    }
    advance(data, stepper, x, p, stage, since, stops.get(stage) ?? [], (i) => {
      if (i < shown.length) rows.push(call(functions[data.observe], shown[i], x, p));
    });
  }
  return rows.map((row) => row.map((value) => (Math.abs(value) < 1e-250 ? 0 : value)));
}

/**
 * The rows, and for each output whether a coarser run confirms its end value. Each compartment is
 * followed however small it gets, unless rounding in its rate makes that too slow.
 */
export function checkedRun(data, functions, asked, times) {
  const view = { ...asked, stops: new Map() };
  const isChecked = (_, i) => i % 8 === 0 || i === times.length - 1;
  const both = (fine, coarse) => [
    simulate(data, functions, view, times, 1e-9, fine),
    simulate(data, functions, view, times.filter(isChecked), 1e-8, coarse),
  ];
  let rows;
  let others;
  try {
    [rows, others] = both(
      () => 1e-290,
      () => 1e-270,
    );
  } catch (error) {
    if (!(error instanceof TooSlow)) throw error;
    [rows, others] = both(
      (size) => 1e-15 * size,
      (size) => 1e-14 * size,
    );
  }
  const checked = rows.filter(isChecked);
  const sizes = data.outputs.map((_, k) => largest(rows.map((row) => row[k])));
  const count = data.compartments;
  const noise = 1e-9 * largest(sizes.slice(0, count));
  others.forEach((row, i) => {
    const isOff = (x, k) =>
      k < count && Math.abs(x - checked[i][k]) > MOST_GAP * (sizes[k] + noise);
    if (row.some(isOff)) {
      throw new Unsure(
        `From the time ${digits(times.filter(isChecked)[i])} on, the solution changes as the ` +
          "steps are refined. It is too sensitive to follow here.",
      );
    }
  });
  const isSure = rows
    .at(-1)
    .map((x, k) => Math.abs(x - others.at(-1)[k]) <= MOST_GAP * Math.abs(x));
  const negative = data.outputs.filter(
    (key, k) => k < count && !data.signed.includes(key) && rows.some((row) => row[k] < -noise),
  );
  return { rows, isSure, negative };
}
