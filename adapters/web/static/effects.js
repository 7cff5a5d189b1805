// The known inputs: what each does to the output, and the time to a target.

import { byId, cell, element, inUnit, numberCell, row, short, timeUnit, timeWithError, withError, wrappable } from "./text.js";

const SLOWEST_RATE = 7200; // seconds, so that a rate is per hour and never per day

export function showEffects({ estimate, level, period, unit, known, known_units: units }) {
  const effects = Object.entries(estimate?.effects ?? {});
  byId("effects-card").hidden = !effects.length;
  const slowest = Math.max(...effects.map(([, effect]) => effect.dynamics?.time_constant ?? 0));
  const scales = { period, unit, rateUnit: period ? timeUnit(Math.min(slowest * period, SLOWEST_RATE)) : ["sample", 1] };
  byId("effects").replaceChildren(...effects.map(([name, effect]) => effectRow(name, effect, scales, known, units[name])));
  byId("target").hidden = level.target === undefined;
  if (level.target !== undefined) byId("target").textContent = arrival(level, unit);
}

function effectRow(name, effect, { period, unit, rateUnit: [timeName, size] }, known, inputUnit) {
  const value = known[name] ?? known[name.slice(0, name.lastIndexOf("="))];
  const now = value === undefined ? "" : `now ${typeof value === "number" ? inUnit(short(value), inputUnit) : value}`;
  const first = cell(element("b", "", ...wrappable(name)), element("small", "", now));
  if (!effect.shows) {
    const why = cell(`No effect is known: ${effect.reason}.`);
    why.colSpan = 3;
    return row(first, why);
  }
  const { time_constant: time, time_constant_std: std } = effect.dynamics;
  const scale = (period ?? 1) / size;
  const perInput = inputUnit ? ` per ${inputUnit}` : "";
  const rate = withError(effect.rate / scale, effect.rate_std / scale);
  return row(
    first,
    labelled("Gain", inUnit(withError(effect.gain, effect.gain_std), unit) + perInput),
    labelled("Steepest rate", `${inUnit(rate, unit)}/${timeName}${perInput}`),
    labelled("Time constant", timeWithError(time, std, period)),
  );
}

// A phone has no room for the table's head, so each cell carries its own.
function labelled(label, text) {
  const made = numberCell(text);
  made.dataset.label = label;
  return made;
}

function arrival({ target, time_to: samples, time_to_std: std, time_to_seconds: seconds }, unit) {
  const goal = `${short(target)} ${unit ?? ""}`.trim();
  if (samples === null) return `The forecast does not reach ${goal}.`;
  if (samples === 0) return `It is at ${goal}.`;
  const [name, size] = seconds === null ? ["samples", 1] : timeUnit(seconds);
  const wait = (seconds ?? samples) / size;
  return `It would reach ${goal} in ${withError(wait, (wait * std) / samples)} ${name}.`;
}
