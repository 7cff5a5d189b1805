// The streams, a page of them at a time.

import { byId, cell, duration, element, get, inUnit, latest, numberCell, reading, row, status, withError, wrappable } from "./text.js";

const PAGE = 50;
const LONGEST_QUERY = 30000; // characters
let first = 0;

export function turnPage(pages) {
  first = pages ? first + pages * PAGE : 0;
}

export async function showList(all) {
  const wanted = byId("filter").value.toLowerCase();
  const rows = all.filter(
    (r) => r.stream.toLowerCase().includes(wanted) && !(byId("troubled").checked && r.status === "ok"),
  );
  first = Math.max(0, Math.min(first, Math.floor((rows.length - 1) / PAGE) * PAGE));
  const shown = rows.slice(first, first + PAGE);
  const query = String(new URLSearchParams(shown.map((r) => ["name", r.stream])));
  const glances = query.length < LONGEST_QUERY ? await get(`glances?${query}`) : [];

  // A link that is replaced under the pointer would lose its click.
  const table = byId("rows");
  shown.forEach((r, place) => {
    const fresh = line(r, glances[place] ?? { readings: [], settles: true });
    const old = table.children[place];
    if (old?.firstChild.textContent !== r.stream) old ? old.replaceWith(fresh) : table.append(fresh);
    else [...fresh.children].slice(1).forEach((made, k) => old.children[k + 1].replaceWith(made));
  });
  while (table.children.length > shown.length) table.lastChild.remove();
  byId("range").textContent = rows.length
    ? `${first + 1}–${first + shown.length} of ${rows.length.toLocaleString("en")}`
    : "No stream to show.";
  byId("previous").disabled = first === 0;
  byId("next").disabled = first + PAGE >= rows.length;
}

function line(r, { readings, unit, settles }) {
  const link = element("a", "", ...wrappable(r.stream));
  link.href = `#${encodeURIComponent(r.stream)}`;
  const losses = element("td", "number wide", String(r.missing + r.repeats + r.refused));
  losses.title = `${r.missing} missing, ${r.repeats} repeats, ${r.refused} refused`;
  const behind = r.backlog > 100 ? element("small", "", `${r.backlog} messages behind`) : "";
  const value = latest(readings);
  const now = numberCell(value === null ? "–" : element("b", "", inUnit(reading(value), unit)));
  if (settles && r.level_std !== null) {
    now.append(element("small", "", `heading for ${inUnit(withError(r.level, r.level_std), unit)}`));
  }
  if (r.extrapolated) now.append(element("small", "", "extrapolated"));
  const why = r.refusal && r.status !== "ok" ? element("small", "", r.refusal) : reason(r.reason);
  return row(
    cell(link),
    now,
    element("td", "wide", sparkline(readings)),
    cell(status(r.status), why, behind),
    numberCell(r.status === "refused" ? "" : `${duration(r.age)} ago`),
    losses,
  );
}

// The advice follows a semicolon. A phone has room for it only on the stream's own page.
function reason(text) {
  const [finding] = text.split(";");
  return element("small", "", finding, element("span", "wide", text.slice(finding.length)));
}

function sparkline(values) {
  const known = values.filter((value) => value !== null);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const points = values.flatMap((value, k) =>
    value === null ? [] : `${120 - 2 * (values.length - k)},${high > low ? 22 - (20 * (value - low)) / (high - low) : 12}`,
  );
  const [svg, curve] = ["svg", "polyline"].map((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));
  svg.classList.add("trend");
  curve.setAttribute("points", points.join(" "));
  svg.append(curve);
  return svg;
}
