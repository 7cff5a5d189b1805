// The known inputs: what each does to the output, and the time to a target.

import { byId, cell, element, numberCell, row, short, timeUnit, withError } from "./text.js";

export function showEffects({ estimate, level, unit, known }) {
  const effects = Object.entries(estimate?.effects ?? {});
  byId("effects-card").hidden = !effects.length;
  byId("effects").replaceChildren(...effects.map(([name, effect]) => effectRow(name, effect, estimate.period, unit, known)));
  byId("target").hidden = level.target === undefined;
  if (level.target !== undefined) byId("target").textContent = arrival(level, unit);
}

function effectRow(name, effect, period, unit, known) {
  const value = known[name] ?? known[name.slice(0, name.lastIndexOf("="))];
  const now = value === undefined ? "" : `now ${typeof value === "number" ? short(value) : value}`;
  const first = cell(element("b", "", name), element("small", "", now));
  if (!effect.shows) {
    const why = cell(`No effect is known: ${effect.reason}.`);
    why.colSpan = 3;
    return row(first, why);
  }
  const { time_constant: time, time_constant_std: std } = effect.dynamics;
  const [timeName, size] = period ? timeUnit(time * period) : ["samples", 1];
  const scale = (period ?? 1) / size;
  const inUnit = unit ? ` ${unit}` : "";
  return row(
    first,
    numberCell(withError(effect.gain, effect.gain_std) + inUnit),
    numberCell(`${withError(effect.rate / scale, effect.rate_std / scale)}${inUnit}/${period ? timeName : "sample"}`),
    numberCell(`${withError(time * scale, std * scale)} ${timeName}`),
  );
}

function arrival({ target, time_to: samples, time_to_std: std, time_to_seconds: seconds }, unit) {
  const goal = `${short(target)} ${unit ?? ""}`.trim();
  if (samples === null) return `The forecast does not reach ${goal}.`;
  if (samples === 0) return `It is at ${goal}.`;
  const [name, size] = seconds === null ? ["samples", 1] : timeUnit(seconds);
  const wait = (seconds ?? samples) / size;
  return `It would reach ${goal} in ${withError(wait, (wait * std) / samples)} ${name}.`;
}
