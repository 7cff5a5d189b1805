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

export function duration(seconds) {
  const [unit, size] = timeUnit(seconds);
  return `${Math.round(seconds / size)} ${unit}`;
}

// A smaller stamp counts from the producer's own start.
export const isDate = (t) => t > 6e8;

export function when({ i, t }) {
  if (!isDate(t)) return `sample ${i}`;
  const date = new Date(1000 * t);
  return date.toDateString() === new Date().toDateString()
    ? date.toLocaleTimeString()
    : date.toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
}

export async function get(path) {
  const answer = await fetch(path, { signal: AbortSignal.timeout(4000) });
  if (answer.status === 404) return null;
  if (!answer.ok) throw new Error(answer.statusText);
  return answer.json();
}
