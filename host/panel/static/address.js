// The chip and the moment are kept in the page's address, so that a reload or a link comes back to them.

import { board, goTo, on, select } from "./board.js";
import { timelineSpan } from "./timeline.js";

const asked = new URLSearchParams(location.hash.slice(1));
export const hasMoment = asked.has("time");
let waiting = true;

// A trace may not have been read that far yet.
on("tick", () => {
  if (!waiting) return;
  const [time, moment, span] = ["time", "moment", "span"].map((key) => (asked.has(key) ? Number(asked.get(key)) : undefined));
  if (board.kind === "trace" && !board.ended && time > board.time) return;
  waiting = false;
  if (Object.hasOwn(board.chips, asked.get("chip"))) select(asked.get("chip"));
  if (time >= board.start && board.kind !== "board") goTo({ time, moment: moment >= 0 ? moment : undefined }, span > 0 ? span : undefined);
});

let noting;
function noteAddress() {
  clearTimeout(noting); // a browser limits how often the address may change
  noting = setTimeout(() => {
    const place = board.cursor ? { ...board.cursor, span: Math.round(timelineSpan()) } : {};
    const entries = Object.entries({ chip: board.selected, ...place }).filter(([, value]) => value !== undefined && value !== "");
    if (!waiting) history.replaceState(null, "", `#${new URLSearchParams(entries)}`);
  }, 100);
}

on("select cursor view", noteAddress);
