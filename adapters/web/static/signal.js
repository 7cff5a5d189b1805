// The chart of the readings and the level: lately with the forecast, or over days.

import { band, BLUE, draw, GREY, longAxis, ORANGE, RED, shaded, span, timeAxis, titled } from "./charts.js";

const [PALE_ORANGE, PALE_BLUE, PALE_GREY] = ["#d95f0233", "#0b62a433", "#9aa3ad44"];
const LEGEND = { orientation: "h", y: 1.02, yanchor: "bottom", traceorder: "normal" };
const levelName = ({ settles }) => (settles ? "heading for" : "level");

// A level that is far from every reading must not flatten them.
function rangeOf(readings, levels) {
  const [low, high] = span(readings);
  const isNear = (level) => level > low - (high - low) && level < high + (high - low);
  return span([...readings, ...levels.filter(isNear)]);
}

function marks(x, y, name, symbol, color) {
  return { x, y: x.map(() => y), name, mode: "markers", hoverinfo: "skip", marker: { symbol, color, size: 9 } };
}

// The forecast takes at most half as much room as the past. With no period, the stamps give the pace.
function future({ forecast, history: { i, t }, level, period }) {
  if (!forecast || level.status === "stale" || i.length < 2) return [];
  const samples = i.at(-1) - i[0];
  const pace = period ?? (t.at(-1) - t[0]) / samples;
  const ahead = (_, k) => ({ i: level.i + k + 1, t: level.t === null ? null : level.t + (k + 1) * pace });
  return forecast.y.slice(0, Math.ceil(samples / 2)).map(ahead);
}

export function drawRecent(body) {
  const { history, events, changes, forecast, unit } = body;
  const samples = history.i.map((i, k) => ({ i, t: history.t[k] }));
  const { place, layout } = timeAxis(samples[0] ?? body.level, body);
  const [x, ahead] = [samples.map(place), future(body).map(place)];
  const foreseen = forecast?.y.slice(0, ahead.length) ?? [];
  const [low, high] = rangeOf([...history.y, ...foreseen], history.level);
  const within = (items) => items.map(place).filter((at) => at >= x[0]);
  const inset = (high - low) / 40;
  const traces = [
    ...band(x, history.level, history.level_std, PALE_ORANGE, "hv"),
    ...band(ahead, foreseen, forecast?.y_std, PALE_BLUE, "linear"),
    { x, y: history.y, name: "reading", mode: "markers", marker: { color: GREY, size: 3 } },
    { x, y: history.level, name: levelName(body), mode: "lines", line: { color: ORANGE, width: 1.5, shape: "hv" } },
    { x: ahead, y: foreseen, name: "forecast", mode: "lines", line: { color: BLUE, dash: "dot" } },
    marks(within(events), low + inset, "event", "triangle-up", BLUE),
    marks(within(changes), high - inset, "change", "diamond", RED),
  ];
  draw("signal", traces, {
    xaxis: { ...layout, range: [x[0], ahead.at(-1) ?? x.at(-1)] },
    yaxis: { ...titled(unit), range: [low, high], zeroline: false },
    legend: LEGEND,
  });
}

export function drawLong(body) {
  const { long_history: history, unit } = body;
  const { place, layout } = longAxis(history.t, body);
  const x = history.t.map((t) => place({ t }));
  const isAfterGap = (k) => history.t[k] - history.t[k - 1] > 2 * history.width;
  const broken = (values) => values.flatMap((value, k) => (isAfterGap(k) ? [null, value] : [value]));
  const line = (y, name, color) => ({ x: broken(x), y: broken(y), name, mode: "lines+markers", line: { color, width: 1.5 }, marker: { size: 2 } });
  // A shade across a gap would claim readings there, so each stretch has its own.
  const starts = x.flatMap((_, k) => (k === 0 || isAfterGap(k) ? [k] : []));
  const shades = starts.flatMap((start, n) =>
    shaded(...[x, history.low, history.high].map((values) => values.slice(start, starts[n + 1])), PALE_GREY, "linear"),
  );
  const level = body.parts ? [] : [line(history.level, levelName(body), ORANGE)];
  draw("signal", [...shades, ...level, line(history.y, "reading", "#57606a")], {
    xaxis: layout,
    yaxis: { ...titled(unit), range: rangeOf([...history.low, ...history.high], history.level), zeroline: false },
    legend: LEGEND,
  });
}
