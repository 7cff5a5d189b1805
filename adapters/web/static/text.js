// Elements and numbers. Whatever came from the daemon enters the page as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

export const cell = (...children) => element("td", "", ...children);
export const numberCell = (text) => element("td", "number", text);
export const row = (...cells) => element("tr", "", ...cells);
export const status = (word) => element("span", `status ${word}`, word.replace("_", " "));
export const short = (value) => String(Number(value.toPrecision(4)));
// A reading keeps its whole digits, and so a pressure of 101325 Pa is not rounded.
export const reading = (value) => (Math.abs(value) >= 1e4 && Math.abs(value) < 1e15 ? value.toFixed(0) : short(value));
export const latest = (values) => values.findLast((value) => value !== null) ?? null;

// A name that is too long for its line wraps between its words.
export const wrappable = (name) => name.split(/(?<=[_/.])/).flatMap((word) => [word, document.createElement("wbr")]);

export function withError(value, std) {
  if (value === null) return "–";
  if (!(std > 1e-6 && std < 1e7)) return short(value);
  const decimals = Math.max(0, 1 - Math.floor(Math.log10(std)));
  return `${value.toFixed(decimals)} ± ${std.toFixed(decimals)}`;
}

export function timeUnit(seconds) {
  const units = [["d", 86400], ["h", 3600], ["min", 60]];
  return units.find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
}

// With no period, a time can only be counted in samples.
export function timeWithError(samples, std, period) {
  const [unit, size] = period ? timeUnit(Math.max(samples, std) * period) : ["samples", 1];
  const scale = (period ?? 1) / size;
  return `${withError(samples * scale, std * scale)} ${unit}`;
}

export const inUnit = (text, unit) => (unit ? `${text}\u00a0${unit}` : text);

export function duration(seconds) {
  const [unit, size] = timeUnit(seconds);
  return inUnit(String(Math.round(seconds / size)), unit);
}

// A smaller stamp counts from the producer's own start.
export const isDate = (t) => t > 6e8;

export function dateOf(t) {
  const date = new Date(1000 * t);
  const year = date.getFullYear() === new Date().getFullYear() ? undefined : "numeric";
  return date.toLocaleString([], { year, month: "short", day: "numeric", hour: "numeric", minute: "2-digit" });
}

// The seconds from a stream's latest sample to another, or null if it has no stamps and no period.
export function secondsFromLatest({ i, t }, { level, period }) {
  if (t !== null && level.t !== null) return t - level.t;
  return period ? (i - level.i) * period : null;
}

export function when(item, body) {
  if (isDate(item.t)) return dateOf(item.t);
  const seconds = secondsFromLatest(item, body);
  return seconds === null ? `sample ${item.i}` : `${duration((body.row?.age ?? 0) - seconds)} ago`;
}

export async function get(path) {
  const answer = await fetch(path, { signal: AbortSignal.timeout(4000) });
  if (answer.status === 404) return null;
  if (!answer.ok) throw new Error(answer.statusText);
  return answer.json();
}
