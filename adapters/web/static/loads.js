// A meter's loads: their parts over time, their totals and their runs.

import { draw, label, longAxis, timeAxis, titled } from "./charts.js";
import { byId, cell, dateOf, duration, element, isDate, numberCell, row, short, when, withError, wrappable } from "./text.js";

const COLOURS = ["#0b62a4", "#d95f02", "#1b9e77", "#7570b3", "#e7298a", "#e6ab02", "#66a61e", "#a6761d", "#17becf", "#b42318"];
const [FLOOR, REST] = ["#8c959f", "#d0d7de"];
const RUNS_SHOWN = 10;

export function showLoads(body, isLong) {
  const { parts, unit } = body;
  const names = Object.keys(parts.loads);
  const colour = (name) => (name === "other" ? REST : COLOURS[names.indexOf(name) % COLOURS.length]);
  drawStack(body, isLong, unit ?? "W", colour);
  listParts(parts, unit ?? "W", colour);
  listRuns(body, unit ?? "W");
}

function drawStack(body, isLong, unit, colour) {
  const { i, t, always_on: floor, parts } = isLong ? body.long_parts_history : body.parts_history;
  const { place, layout } = isLong ? longAxis(t, body) : timeAxis(i.length ? { i: i[0], t: t[0] } : body.level, body);
  const x = i.map((index, k) => place({ i: index, t: t[k] }));
  // What generates is stacked downwards.
  const area = (name, y, fillcolor) => ({
    x,
    y,
    fillcolor,
    name: label(name),
    stackgroup: y.reduce((sum, value) => sum + value, 0) < 0 ? "generated" : "drawn",
    mode: "lines",
    line: { width: 0, shape: "hv", color: fillcolor },
  });
  const { other = floor, ...loads } = parts;
  const traces = [
    area("always on", floor, FLOOR),
    ...Object.entries(loads).map(([name, y]) => area(name, y, colour(name))),
    area("the rest", other.map((value, k) => value - floor[k]), REST),
  ];
  draw("stack", traces, {
    xaxis: layout,
    yaxis: { ...titled(unit), hoverformat: ".4~r" },
    hovermode: "x unified",
    showlegend: false,
  });
}

function describe(load, unit) {
  if (load.metered) return "on its own meter";
  if (load.retired) return "retired";
  if (!load.shows) return load.size_std === null ? "it has not switched yet" : "its switches show nothing";
  const ran = load.idle_seconds ? `last ran ${duration(load.idle_seconds)} ago` : "";
  const guess = load.kind ? `perhaps a ${load.kind}` : "";
  return [`${withError(load.size, load.size_std)} ${unit} when on`, guess, ran].filter(Boolean).join(" · ");
}

function swatch(colour) {
  const made = element("span", "swatch");
  made.style.background = colour;
  return made;
}

function listParts({ parts, kwh, loads, always_on: floor, since }, unit, colour) {
  const sum = (values) => values.reduce((total, value) => total + value, 0);
  const used = kwh && sum(Object.values(kwh).filter((value) => value > 0));
  const energy = (value, isPart) => {
    const made = numberCell(kwh ? `${value.toFixed(3)} kWh` : "");
    if (isPart && value > 0) made.append(element("small", "", `${Math.round((100 * value) / used)}%`));
    return made;
  };
  const names = Object.keys(parts).filter((name) => name !== "other");
  if (kwh) names.sort((a, b) => Math.abs(kwh[b]) - Math.abs(kwh[a]));
  const line = (name, ...note) =>
    row(cell(swatch(colour(name)), ...wrappable(name), element("small", "", ...note)), numberCell(`${short(parts[name])} ${unit}`), energy(kwh?.[name], true));
  const lines = names.map((name) => line(name, describe(loads[name], unit)));
  if ("other" in parts) lines.push(line("other", swatch(FLOOR), `${short(floor)} ${unit} of it is always on`));
  byId("parts").replaceChildren(...lines);
  const start = element("small", "", isDate(since) ? `since ${dateOf(since)}` : "since the stream began");
  const level = numberCell(`${short(sum(Object.values(parts)))} ${unit}`);
  byId("total").replaceChildren(row(cell("Total", start), level, energy(sum(Object.values(kwh ?? {})))));
}

function listRuns(body, unit) {
  const latest = [...body.runs].sort((a, b) => b.end - a.end).slice(0, RUNS_SHOWN);
  const lines = latest.map((run) => {
    const length = run.seconds ? duration(run.seconds) : `${run.end - run.start} samples`;
    const what = cell(...wrappable(run.load), element("small", "", `${when({ i: run.start, t: run.t }, body)}, for ${length}`));
    return row(what, numberCell(`${short(run.size)} ${unit}`), numberCell(run.kwh === null ? "" : `${run.kwh.toFixed(3)} kWh`));
  });
  byId("runs").replaceChildren(...(lines.length ? lines : [row(cell("None yet."))]));
}
