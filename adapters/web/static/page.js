// Asks the daemon once a second, and says when it does not answer.

import { showList, turnPage } from "./list.js";
import { showStream } from "./stream.js";
import { byId, get } from "./text.js";

const INTERVAL = 1000; // ms
let heard = new Date();
let timer;

function chosen() {
  try {
    return decodeURIComponent(location.hash.slice(1));
  } catch {
    return "";
  }
}

async function refresh() {
  clearTimeout(timer);
  const name = chosen();
  byId("list").hidden = Boolean(name);
  byId("stream").hidden = !name;
  try {
    if (!(await fetch("healthz", { signal: AbortSignal.timeout(4000) })).ok) throw new Error("stalled");
    if (name) {
      await showStream(name, () => chosen() === name);
    } else {
      const { rows } = await get("streams");
      const troubled = rows.filter((row) => row.status !== "ok").length;
      byId("summary").textContent = `${rows.length.toLocaleString("en")} ${rows.length === 1 ? "stream" : "streams"}, ${troubled} not ok`;
      await showList(rows);
    }
    heard = new Date();
    byId("lost").hidden = true;
  } catch (error) {
    console.warn(error);
    byId("lost").textContent = `Lost the daemon. This is as of ${heard.toLocaleTimeString()}; still trying.`;
    byId("lost").hidden = false;
  }
  clearTimeout(timer);
  timer = setTimeout(refresh, document.hidden ? 10 * INTERVAL : INTERVAL);
}

const paging = (pages) => () => {
  turnPage(pages);
  refresh();
};
byId("filter").oninput = byId("troubled").onchange = paging(0);
byId("previous").onclick = paging(-1);
byId("next").onclick = paging(1);
byId("spans").onchange = window.onhashchange = document.onvisibilitychange = refresh;
refresh();
