// One stream: its history, its response and its news.

import { chartLibrary, draw } from "./charts.js";
import { showEffects } from "./effects.js";
import { showLoads } from "./loads.js";
import { byId, cell, element, get, isDate, numberCell, row, status, timeUnit, when, withError } from "./text.js";

const [GREY, BLUE, ORANGE, RED] = ["#9aa3ad", "#0b62a4", "#d95f02", "#b42318"];
const BAND = 1.96;
const NEWS_SHOWN = 10;

export async function showStream(name, isWanted) {
  const [body] = await Promise.all([get(`streams/?name=${encodeURIComponent(name)}`), chartLibrary()]);
  if (!isWanted()) return;
  byId("name").textContent = name;
  for (const card of document.querySelectorAll(".card")) card.hidden = !body?.level;
  for (const id of ["extrapolated", "response-extrapolated"]) byId(id).hidden = !body?.level?.extrapolated;
  if (!body?.level) {
    byId("target").hidden = true;
    byId("now").textContent = body ? "It has had no sample yet." : "There is no such stream.";
    return;
  }
  const { level, unit, reason, estimate, parts } = body;
  const why = reason && level.status !== "stale" ? `: ${reason}` : "";
  const now = element("b", "", `${withError(level.level, level.level_std)} ${unit ?? ""}`);
  byId("now").replaceChildren(now, " · ", status(level.status), why);
  byId("loads").hidden = !parts;
  byId("response-card").hidden = !estimate || estimate.settling_time === 0;
  drawSignal(body);
  if (!byId("response-card").hidden) drawResponse(estimate);
  if (parts) showLoads(body);
  showEffects(body);
  listNews(body);
}

function band(x, mean, std, fillcolor, shape) {
  const edge = (sign) => mean.map((value, k) => (std[k] === null ? value : value + sign * BAND * std[k]));
  const common = { x, mode: "lines", line: { width: 0, shape }, hoverinfo: "skip", showlegend: false };
  return [{ ...common, y: edge(-1) }, { ...common, y: edge(1), fill: "tonexty", fillcolor }];
}

// One level that is barely known must not flatten the others.
function span(values) {
  const known = values.filter((value) => value !== null);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const margin = (high - low) / 10 || 1;
  return [low - margin, high + margin];
}

function drawSignal({ history, events, changes }) {
  const dated = history.t.length > 0 && history.t.every(isDate);
  const place = (item) => (dated ? new Date(1000 * item.t) : item.i);
  const x = history.i.map((i, k) => place({ i, t: history.t[k] }));
  const range = span([...history.y, ...history.level]);
  const marks = (items, name, symbol, color, y) => {
    const recent = items.filter((item) => item.i >= history.i[0]);
    return { x: recent.map(place), y: recent.map(() => y), name, mode: "markers", hoverinfo: "skip", cliponaxis: false, marker: { symbol, color, size: 9 } };
  };
  const traces = [
    ...band(x, history.level, history.level_std, "rgba(217, 95, 2, 0.2)", "hv"),
    { x, y: history.y, name: "sensor", mode: "markers", marker: { color: GREY, size: 3 } },
    { x, y: history.level, name: "level", mode: "lines", line: { color: ORANGE, width: 1.5, shape: "hv" } },
    marks(events, "event", "triangle-up", BLUE, range[0]),
    marks(changes, "change", "diamond", RED, range[1]),
  ];
  draw("signal", traces, {
    xaxis: { title: { text: dated ? "" : "sample" }, range: [x[0], x.at(-1)], tickformat: dated ? "" : "d" },
    yaxis: { range, zeroline: false },
    legend: { orientation: "h", y: 1.02, yanchor: "bottom" },
  });
}

function drawResponse({ g, step_response_std: std, settling_time: settling, period, dynamics }) {
  const length = Math.min(g.length, Math.max(10, Math.round(1.5 * settling)));
  const [unit, size] = period ? timeUnit(length * period) : ["samples", 1];
  const scale = (period ?? 1) / size;
  let sum = 0;
  const y = g.slice(0, length).map((tap) => (sum += tap));
  const x = y.map((_, k) => (k + 1) * scale);
  const curve = { x, y, mode: "lines", name: "", line: { color: BLUE } };
  draw("response", [...band(x, y, std, "rgba(11, 98, 164, 0.2)", "linear"), curve], {
    xaxis: { title: { text: unit }, rangemode: "tozero" },
    yaxis: { range: span([0, ...y]) },
    showlegend: false,
  });
  const names = { time_constant: "Time constant", dead_time: "Dead time", response_time: "63% time" };
  const lines = Object.entries(dynamics ? names : {}).map(([key, name]) =>
    row(cell(name), numberCell(`${withError(dynamics[key] * scale, dynamics[`${key}_std`] * scale)} ${unit}`)),
  );
  byId("dynamics").replaceChildren(...lines);
}

function listNews({ events, changes }) {
  const lines = [
    ...changes.slice(-3).reverse().map((c) => row(cell(element("b", "", c.kind), element("small", "", c.reason)), numberCell(when(c)))),
    ...events.slice(-NEWS_SHOWN).reverse().map((e) => row(cell((e.step > 0 ? "+" : "") + withError(e.step, e.step_std)), numberCell(when(e)))),
  ];
  byId("news").replaceChildren(...(lines.length ? lines : [row(cell("None yet."))]));
}
