// One stream: its history, its response and its news.

import { band, BLUE, chartLibrary, draw, span, titled } from "./charts.js";
import { showEffects } from "./effects.js";
import { showHeadline } from "./headline.js";
import { showLoads } from "./loads.js";
import { drawLong, drawRecent } from "./signal.js";
import { byId, cell, duration, element, get, inUnit, numberCell, row, timeUnit, timeWithError, when, withError, wrappable } from "./text.js";

const NEWS_SHOWN = 10;

export async function showStream(name, isWanted) {
  const [body] = await Promise.all([get(`streams/?name=${encodeURIComponent(name)}`), chartLibrary()]);
  if (!isWanted()) return;
  byId("name").replaceChildren(...wrappable(name));
  byId("unknown").hidden = Boolean(body);
  byId("headline").hidden = !body;
  byId("details").hidden = !(body?.level?.i >= 0);
  if (body) showHeadline(body);
  if (byId("details").hidden) return;
  const { level, estimate, parts } = body;
  const isLong = byId("long").checked;
  for (const id of ["extrapolated", "response-extrapolated"]) byId(id).hidden = !level.extrapolated;
  byId("loads").hidden = !parts;
  byId("response-card").hidden = !estimate || estimate.settling_time === 0;
  byId("signal-title").textContent = signalTitle(body, isLong);
  (isLong ? drawLong : drawRecent)(body);
  if (!byId("response-card").hidden) drawResponse(estimate);
  if (parts) showLoads(body, isLong);
  showEffects(body);
  listNews(body);
}

function signalTitle({ long_history: { width }, settles }, isLong) {
  if (isLong) return width ? `Means and ranges over ${duration(width)}` : "No history yet";
  return settles ? "Readings and forecast, with 95% bands" : "Readings, and the level with its 95% band";
}

function drawResponse({ g, step_response_std: std, settling_time: settling, period, dynamics }) {
  const length = Math.min(g.length, Math.max(10, Math.round(1.5 * settling)));
  const [unit, size] = period ? timeUnit(length * period) : ["samples", 1];
  let sum = 0;
  const y = g.slice(0, length).map((tap) => (sum += tap));
  const x = y.map((_, k) => ((k + 1) * (period ?? 1)) / size);
  const curve = { x, y, mode: "lines", name: "", line: { color: BLUE } };
  draw("response", [...band(x, y, std, "#0b62a433", "linear"), curve], {
    xaxis: { ...titled(`${unit} after a step`), rangemode: "tozero" },
    yaxis: { range: span([0, ...y]), tickformat: dynamics ? ".0%" : "" },
    showlegend: false,
  });
  const names = { time_constant: "Time constant", dead_time: "Dead time", response_time: "63% time" };
  const lines = Object.entries(dynamics ? names : {}).map(([key, name]) =>
    row(cell(name), numberCell(timeWithError(dynamics[key], dynamics[`${key}_std`], period))),
  );
  byId("dynamics").replaceChildren(...lines);
}

function listNews(body) {
  const line = (item, ...text) => row(cell(...text), numberCell(when(item, body)));
  const step = (e) => `Step ${e.step > 0 ? "+" : ""}${inUnit(withError(e.step, e.step_std), body.unit)}`;
  const lines = [
    ...body.changes.slice(-3).reverse().map((c) => line(c, element("b", "", c.kind), element("small", "", c.reason))),
    ...body.events.slice(-NEWS_SHOWN).reverse().map((e) => line(e, step(e))),
  ];
  byId("news").replaceChildren(...(lines.length ? lines : [row(cell("None yet."))]));
}
