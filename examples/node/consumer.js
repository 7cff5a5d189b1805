// Prints a stream's events and estimates, and its level once a second.
//   npm install && node consumer.js [stream] [endpoint]
import { Subscriber } from "zeromq";

const [stream = "default", endpoint = "tcp://127.0.0.1:5556"] = process.argv.slice(2);

// Topics encode all but letters, digits and -._~, which is five more than encodeURIComponent does.
const encoded = encodeURIComponent(stream).replace(
  /[!'()*]/g,
  (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`,
);
const show = (value, std) => `${value?.toPrecision(5) ?? "?"} ± ${std?.toPrecision(2) ?? "?"}`;

const socket = new Subscriber();
socket.connect(endpoint);
for (const kind of ["level", "estimate", "event"]) socket.subscribe(`${kind}/${encoded}/`);

let level = null;
setInterval(() => {
  if (level) console.log(`level at ${level.i}: ${show(level.level, level.level_std)} (${level.status})`);
  level = null;
}, 1000);

let lastSeq = null;
for await (const [topic, frame] of socket) {
  const body = JSON.parse(frame);
  if (body.v !== 1) throw new Error(`this consumer reads protocol 1, not ${body.v}`);
  const [kind] = topic.toString().split("/");
  if (kind === "level") {
    level = body;
  } else if (kind === "event") {
    console.log(`step at ${body.i}: ${show(body.step, body.step_std)}`);
  } else if (body.seq !== lastSeq) {
    // The last estimate is sent again whenever anybody subscribes.
    lastSeq = body.seq;
    console.log(`estimate ${body.seq}: settles in ${body.settling_time} samples (${body.status})`);
  }
}
