// What a stream's page opens with: the reading, where it is heading, and how far to trust that.

import { byId, dateOf, duration, element, inUnit, isDate, latest, reading, short, status, withError } from "./text.js";

const MEANINGS = { ok: "the model fits the readings", stale: "it has fallen silent" };

export function showHeadline(body) {
  const { level, row, unit, history } = body;
  const value = latest(history.y);
  const stamp = isDate(level?.t) ? dateOf(level.t) : row ? `${duration(row.age)} ago` : "";
  byId("reading").replaceChildren(...(value === null ? [] : [inUnit(reading(value), unit), " ", element("small", "", stamp)]));
  byId("heading").replaceChildren(...(level ? heading(body) : []));
  const word = row?.status === "refused" ? row.status : (level?.status ?? row?.status);
  const why = word === "refused" ? "none of its messages could be used" : level?.i >= 0 ? (MEANINGS[word] ?? body.reason) : row?.reason;
  byId("now").replaceChildren(...(word ? [status(word), why ? `: ${why}.` : ""] : ["It has had no sample yet."]));
  byId("refusal").hidden = !row?.refusal;
  byId("refusal").textContent = row?.refusal ? refusal(row) : "";
}

function heading({ level, unit, parts, settles, known }) {
  if (parts || level.level_std === null) return [];
  const value = element("b", "", inUnit(withError(level.level, level.level_std), unit));
  const calibrated = level.calibrated_level === null ? "" : ` The calibrated input is ${short(level.calibrated_level)}.`;
  if (!settles) return ["Its input is ", value, ".", calibrated];
  if (level.status === "stale") return ["It was heading for ", value, "."];
  const held = Object.keys(known).length ? "if its inputs stay as they are" : "if its input stays as it is";
  return ["It is heading for ", value, `, where it would settle ${held}.`, calibrated];
}

function refusal({ refused, refusal: cause }) {
  const count = refused === 1 ? "One message was refused" : `${refused.toLocaleString("en")} messages were refused, the last one`;
  return `${count} for this reason: ${cause}`;
}
