// The decoded log.

import { board, on } from "./board.js";
import { $, matches, row, span, table } from "./dom.js";
import { time } from "./format.js";
import { tab } from "./tabs.js";

const KEPT = 5000, SHOWN = 300;
// Kept apart, or the chips' own traffic would soon push the host's out.
let notable = [], everything = [];
let stale = true;
let following = true; // false while the user has scrolled back

on("events", ({ events, missed, fresh }) => {
  if (fresh) [notable, everything] = [[], []];
  if (missed) events = [...events, { time: board.time, subject: "panel", text: `${missed} events were too fast to show`, notable: true }];
  const news = events.filter((event) => event.notable);
  notable = [...notable, ...news].slice(-KEPT);
  everything = [...everything, ...events].slice(-KEPT);
  stale ||= ($("everything").checked ? events : news).length > 0;
});

function line({ time: when, type, subject, text }) {
  const tone = type === "finding" ? text.split(" ")[0] : type === "signal" || type === "action" ? "observed" : "";
  return row([span("quiet", time(when)), subject, span(tone, text)]);
}

function build() {
  const events = ($("everything").checked ? everything : notable).filter(({ subject, text }) => matches(`${subject} ${text}`));
  $("log").replaceChildren(table(["Time", "Where", "What"], events.slice(-SHOWN).map(line), "Nothing yet."));
  $("log").scrollTop = $("log").scrollHeight;
  stale = false;
}

$("log").onscroll = ({ target }) => (following = target.scrollHeight - target.scrollTop - target.clientHeight < 30);
new ResizeObserver(() => (stale = true)).observe($("log"));

tab("log", "tick", build, () => stale && following && build());
