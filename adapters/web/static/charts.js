// What all the charts share.

import { isDate, secondsFromLatest, timeUnit } from "./text.js";

export const [GREY, BLUE, ORANGE, RED] = ["#9aa3ad", "#0b62a4", "#d95f02", "#b42318"];
const BAND = 1.96;
let library;

// It is large, so the list does without it.
export function chartLibrary() {
  return (library ??= new Promise((resolve, reject) => {
    const onerror = () => reject((library = undefined));
    document.head.append(Object.assign(document.createElement("script"), { src: "plotly.min.js", onload: resolve, onerror }));
  }));
}

export function draw(id, traces, layout) {
  const common = { margin: { l: 52, r: 8, t: 8, b: 40 }, font: { size: 11 }, dragmode: false, hovermode: "x" };
  Plotly.react(id, traces, { ...common, ...layout }, { displayModeBar: false, responsive: true });
}

// Plotly reads a label as markup.
export const label = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
export const titled = (text) => ({ title: { text: label(text ?? "") } });

export function shaded(x, low, high, fillcolor, shape) {
  const common = { x, mode: "lines", line: { width: 0, shape }, hoverinfo: "skip", showlegend: false };
  return [{ ...common, y: low }, { ...common, y: high, fill: "tonexty", fillcolor }];
}

export function band(x, mean, std, fillcolor, shape) {
  const edge = (sign) => mean.map((value, k) => (std[k] === null ? value : value + sign * BAND * std[k]));
  return shaded(x, edge(-1), edge(1), fillcolor, shape);
}

export function span(values) {
  const known = values.filter((value) => value !== null);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const margin = (high - low) / 10 || 1;
  return [low - margin, high + margin];
}

// An axis from the `first` sample on: of dates, or else of time from the latest sample, or else of samples.
export function timeAxis(first, body) {
  if (isDate(first.t)) return { place: ({ t }) => (isDate(t) ? new Date(1000 * t) : null), layout: { type: "date", ...titled("") } };
  const seconds = secondsFromLatest(first, body);
  if (seconds === null) return { place: ({ i }) => i, layout: { type: "linear", tickformat: "d", ...titled("sample") } };
  const [unit, size] = timeUnit(-seconds);
  const place = (item) => secondsFromLatest(item, body) / size;
  return { place, layout: { type: "linear", zeroline: false, ...titled(`${unit} from the latest sample`) } };
}

// A long history gives each bin a time, which for a stream with no stamps counts from its first sample.
export function longAxis(times, body) {
  const { level, period } = body;
  return timeAxis({ t: times[0] ?? null }, { period, level: { ...level, t: level.t ?? (period ? level.i * period : null) } });
}
