// One output over time, drawn into its SVG.

import { digits } from "./run.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [58, 266, 8, 116];

function ticks(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 2));
  const step = [1, 2, 5, 10].map((n) => n * power).find((size) => (high - low) / size < 4.5);
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, i) => (first + i) * step);
}

function label(value) {
  const isPlain = !value || (Math.abs(value) >= 1e-3 && Math.abs(value) < 1e6);
  return isPlain ? digits(value) : Number(digits(value)).toExponential().replace("+", "");
}

/** `own` and `yours` hold a value for each time, or are empty. */
export function drawPanel(svg, times, own, yours) {
  const values = [...own, ...yours].filter(Number.isFinite);
  let [low, high] = [Math.min(...values), Math.max(...values)];
  if (!values.length) [low, high] = [0, 1];
  if (low > 0 && (low < 0.5 * high || high - low < 1e-3 * high)) low = 0;
  if (high < 0 && high - low < -1e-3 * low) high = 0;
  if (high === low) high = 1;
  // Round ends seldom move, which keeps the axes calm and spares drawing them.
  const unit = 10 ** Math.floor(Math.log10((high - low) / 2));
  [low, high] = [Math.floor(low / unit) * unit, Math.ceil(high / unit) * unit];
  const x = (t) => LEFT + ((RIGHT - LEFT) * (t - times[0])) / (times.at(-1) - times[0]);
  const y = (value) => BOTTOM - ((BOTTOM - TOP) * (value - low)) / (high - low);
  const tenths = (place) => Math.round(10 * place) / 10;
  const path = (series) =>
    series
      .map((value, i) => {
        const pen = Number.isFinite(series[i - 1]) ? "L" : "M";
        return Number.isFinite(value) ? `${pen}${tenths(x(times[i]))} ${tenths(y(value))}` : "";
      })
      .join("");
  svg.querySelector(".yours").setAttribute("d", path(yours));
  const frame = String([low, high, own.reduce((sum, value) => sum + (value || 0), 0)]);
  if (svg.dataset.frame === frame) return;
  svg.dataset.frame = frame;
  svg.querySelector(".own").setAttribute("d", path(own));
  const part = (tag, attributes, text = "") => {
    const element = document.createElementNS(svg.namespaceURI, tag);
    for (const pair of Object.entries(attributes)) element.setAttribute(...pair);
    element.textContent = text;
    return element;
  };
  const levels = ticks(low, high);
  const parts = [
    part("path", { d: levels.map((level) => `M${LEFT} ${y(level)}H${RIGHT}`).join("") }),
    ...levels.map((at) => part("text", { x: LEFT - 5, y: y(at) + 4, class: "level" }, label(at))),
    ...ticks(times[0], times.at(-1)).map((t) => part("text", { x: x(t), y: 132 }, label(t))),
  ];
  svg.querySelector(".ticks").replaceChildren(...parts);
}
