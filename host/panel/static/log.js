// The decoded log: its end, or what lies around the cursor.

import { board, goTo, on } from "./board.js";
import { $, make, matches, momentButton, row, span, table } from "./dom.js";
import { time } from "./format.js";
import { held, reach } from "./lines.js";
import { tab } from "./tabs.js";

const SHOWN = 300;
const TONES = { signal: "observed", action: "observed", violation: "violation", failure: "bad", output: "good", warning: "warning", notice: "notice" };
let stale = true, seen = "";
let following = true; // false while the user has scrolled back

on("excerpt", ({ whole, lines, details }) => {
  const last = lines.at(-1), newest = last && `${last.id} ${last.count}`;
  if (whole || (last && newest !== seen) || (details.length && $("everything").checked)) stale = true;
  seen = newest ?? seen;
  if (whole && board.cursor) following = true;
});

const go = ({ time, id }) => goTo({ time, moment: id });

function line(each, current) {
  const when = momentButton(time(each.time), () => go(each), { tabIndex: -1 });
  const repeats = each.count > 1 ? [" ", span("count", `×${each.count.toLocaleString("en")}, until ${time(each.until)}`)] : [];
  return row([when, each.subject, make("span", {}, span(TONES[each.tone] ?? "", each.text), ...repeats)], current ? "current" : "");
}

const quiet = (text) => make("p", { className: "quiet" }, text);
const beginning = () => (board.kind === "board" ? quiet(`History starts at ${time(board.start)}, when this page was opened. \`serve --trace\` keeps all of it.`) : "");

function more(words, target) {
  if (!target) return "";
  if (board.gone && !target.subject) return quiet(`${words} lines are left out. --trace keeps them all.`);
  return make("button", { className: "more", onclick: () => go(target) }, `${words} lines`);
}

// The lines to choose from, and on each side the nearest that is not among them.
function available() {
  if (!$("everything").checked) return [held.lines, ...reach.lines];
  const nearest = (side, sign) => [reach.lines[side], reach.details[side]].filter(Boolean).sort((a, b) => sign * (a.id - b.id))[0];
  const before = nearest(0, -1), after = nearest(1, 1);
  const all = [...held.lines, ...held.details].filter(({ id }) => id > (before?.id ?? -1) && id < (after?.id ?? Infinity));
  return [all.sort((a, b) => a.id - b.id), before, after];
}

function build() {
  const [all, before, after] = available(), { cursor } = board;
  const lines = all.filter(({ subject, text }) => matches(`${subject} ${text}`));
  const isPast = ({ id, time }) => (cursor.moment === undefined ? time <= cursor.time : id <= cursor.moment);
  const at = cursor ? lines.findLastIndex(isPast) : lines.length;
  const end = Math.min(lines.length, Math.max(SHOWN, at + SHOWN / 2)), start = Math.max(0, end - SHOWN);
  const rows = lines.slice(start, end).map((each) => line(each, each === lines[at]));
  const isFiltered = Boolean($("filter").value.trim()), none = isFiltered ? "No line matches." : "";
  const earlier = lines[start - 1] ?? before;
  const loadedOnly = isFiltered && $("everything").checked ? quiet("Of the pins, rails and repeats, only those near here are searched.") : "";
  const log = $("log");
  const top = log.scrollTop;
  log.replaceChildren(earlier ? more("Earlier", earlier) : beginning(), loadedOnly, table(["Time", "Where", "What"], rows, none), more("Later", lines[end] ?? after));
  const current = log.querySelector(".current");
  if (cursor && !following) log.scrollTop = top;
  else if (cursor) log.scrollTop = current ? current.offsetTop - log.clientHeight / 2 : 0;
  else log.scrollTop = log.scrollHeight;
  stale = false;
  if (cursor) following = false; // later news must not pull the log back to the cursor
}

$("log").onscroll = ({ target }) => (following = !board.cursor && target.scrollHeight - target.scrollTop - target.clientHeight < 30);
new ResizeObserver(() => !$("log").hidden && !board.cursor && following && build()).observe($("log"));

on("cursor", () => (stale = following = true));
tab("log", "tick cursor", () => ((following = true), build()), () => stale && (following || board.cursor) && build());
