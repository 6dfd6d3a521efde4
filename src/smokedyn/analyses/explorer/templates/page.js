// The page: from its inputs to its outputs. What cannot be computed is wiped, never left stale.

import { drawPanel } from "./panels.js";
import { reproduction } from "./r0.js";
import { checkedRun, digits, evenTimes } from "./run.js";
import { Unsure } from "./stepper.js";

const one = (selector) => document.querySelector(selector);
const all = (selector) => [...document.querySelectorAll(selector)];

/** The result and no reason, or no result and the reason. */
function tried(compute) {
  try {
    return [compute(), ""];
  } catch (error) {
    return [null, error instanceof Unsure ? error.message : `This page has a fault: ${error}`];
  }
}

/** A field shows six digits of the scenario's value, which counts in full until it is edited. */
function viewOf(data, fields) {
  const values = fields.map((field, i) => {
    if (field.value === field.defaultValue && !field.validity.badInput) return data.values[i];
    const value = field.valueAsNumber;
    if (!Number.isFinite(value)) throw new Unsure(`Type a number for ${field.name}.`);
    if (value < 0 && !data.signed.includes(field.name)) {
      throw new Unsure(`${field.name} cannot be negative.`);
    }
    return value;
  });
  return { values, start: one("select").selectedIndex };
}

function asYaml(data, { values, start }) {
  const quoted = (text) =>
    /^[a-z]\w*$/i.test(text) && !/^(null|true|false)$/i.test(text) ? text : JSON.stringify(text);
  const changed = data.parameters.flatMap((key, i) =>
    values[i] === data.values[i] ? [] : [`    ${quoted(key)}: ${values[i]}`],
  );
  const { label, typed } = data.starts[start];
  const state = Object.entries(typed).map((pair) => pair.map(quoted).join(": "));
  const starts = start ? `${quoted(label)}: {${state.join(", ")}}` : "";
  return [
    `${quoted(data.freeName)}:`,
    `  extends: ${quoted(data.name)}`,
    ...(data.starts.length > 1 ? [`  starts: {${starts}}`] : []),
    ...(changed.length ? ["  parameters:", ...changed] : []),
    "",
  ].join("\n");
}

function download(data, functions, view) {
  const times = evenTimes(data, data.points - 1);
  const { rows } = checkedRun(data, functions, view, times);
  const cell = (value) => (Number.isFinite(value) ? digits(value, 8) : "");
  const lines = [
    ["time", ...data.outputs],
    ...rows.map((row, i) => [digits(times[i], 15), ...row.map(cell)]),
  ];
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([`${lines.join("\n")}\n`], { type: "text/csv" }));
  link.download = `${data.freeName}.csv`;
  link.click();
}

export function explore(data, functions) {
  const [fields, sliders] = [all("input[type=number]"), all("input[type=range]")];
  const outputs = new Map(all("output").map((output) => [output.name, output]));
  const times = evenTimes(data, 200); // about one for each pixel of a panel
  const run = (view) => tried(() => checkedRun(data, functions, view, times));
  const ownRuns = [];

  function update() {
    const [view, badInput] = tried(() => viewOf(data, fields));
    const [yours, failure] = view ? run(view) : [null, badInput];
    const [r0, noR0] = view ? tried(() => reproduction(data, functions, view.values)) : [null, ""];
    outputs.get("r0").value = r0 ? digits(r0.value) : "–";
    const caveat = "It is no threshold here: above 1 or below, it does not tell the outcome.";
    one("#r0-note").textContent = !r0 || r0.isThreshold ? noR0 : caveat;
    const negative = yours?.negative.join(", ");
    one("#trouble").textContent = negative ? `The equations take ${negative} below zero.` : failure;
    data.outputs.forEach((key, k) => {
      const end = yours?.rows.at(-1)[k];
      const doubt = !yours ? "–" : Number.isFinite(end) ? "too uncertain" : "undefined";
      outputs.get(`end-${key}`).value = yours?.isSure[k] ? digits(end) : doubt;
    });
    one("textarea").value = view ? asYaml(data, view) : "";
    one("#download").disabled = !yours;
    for (const field of fields)
      field.className = field.value === field.defaultValue ? "" : "changed";
    const start = one("select").selectedIndex;
    ownRuns[start] ??= run({ values: data.values, start });
    for (const svg of all("svg[data-output]")) {
      const k = data.outputs.indexOf(svg.dataset.output);
      const series = (found) => found?.rows.map((row) => row[k]) ?? [];
      drawPanel(svg, times, series(ownRuns[start][0]), series(yours));
    }
  }

  fields.forEach((field, i) => {
    const slider = sliders[i];
    slider.addEventListener("input", () => {
      field.value = digits(slider.valueAsNumber, Number(slider.min) > 0 ? 5 : 3);
      update();
    });
    // The browser's own arrows would add 1, however small the value.
    field.addEventListener("keydown", (event) => {
      const steps = { ArrowUp: 1, ArrowDown: -1 }[event.key];
      if (!steps) return;
      event.preventDefault();
      const rise = (steps * (slider.max - slider.min)) / 100;
      field.value = digits((field.valueAsNumber || 0) + rise);
      field.dispatchEvent(new Event("input"));
    });
    field.addEventListener("input", () => {
      slider.value = field.value || slider.defaultValue;
      update();
    });
  });
  one("select").addEventListener("change", update);
  one("#reset").addEventListener("click", () => {
    for (const input of all("input")) input.value = input.defaultValue;
    one("select").selectedIndex = 0;
    update();
  });
  one("#download").addEventListener("click", () => {
    [, one("#trouble").textContent] = tried(() => download(data, functions, viewOf(data, fields)));
  });
  update();
}
