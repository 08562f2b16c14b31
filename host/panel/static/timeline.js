// The timeline: which lanes it has, which stretch of board time it shows, and how that is moved.

import { board, goTo, looksOf, on, system, tell } from "./board.js";
import { $, make } from "./dom.js";
import { duration, level, offset, parseTime, time } from "./format.js";
import { highlights } from "./highlights.js";
import { between, endOfHistory, parks, stretch } from "./history.js";
import { busyPorts, trafficOn } from "./lines.js";
import { drawWaves, GUTTER, laneAt, marks } from "./waves.js";

const LIVE_SPAN = 5e9, SHORTEST = 200, LONGEST = 1e14;
const MOST_EDGES_IN_WORDS = 60, MOST_PORTS = 4;
const ONE_PARK = 5e7, USUAL_PARK_SPAN = 1e8; // marks that are closer than the first are of the same park
const canvas = $("timeline");
const CLICK = 4; // pixels that the pointer may move in one
const view = { start: 0, span: LIVE_SPAN, origin: null, live: true, whole: false };
const chosen = new Map(); // lanes that the user has added or taken away

export function lanes() {
  const usual = system().flatMap((chip) => highlights(chip, "lanes"));
  const signals = [...new Set([...usual, ...chosen.keys()])].filter((name) => board.signals.has(name) && (chosen.get(name) ?? true));
  return [...(board.kind === "board" ? [] : busyPorts().slice(0, MOST_PORTS)), ...signals];
}

export const timelineSpan = () => view.span;

export function showLane(name, shown) {
  chosen.set(name, shown);
  draw();
}

function draw(changes = {}) {
  Object.assign(view, changes);
  if (view.whole) Object.assign(view, { start: stretch.start, span: Math.max(SHORTEST, (endOfHistory() - stretch.start) * 1.02) });
  else if (view.live) view.start = board.time - view.span * 0.98;
  if ("span" in changes) tell("view");
  drawWaves(canvas, lanes(), view);
  $("live").textContent = board.live ? "Live" : "End";
  $("live").ariaPressed = view.live;
  $("whole").ariaPressed = view.whole;
  $("last-park").disabled = !lastPark();
  $("span").textContent = duration(view.span) + (view.origin === null ? "" : ` around the park at ${time(view.origin)}`);
  $("edges").replaceChildren(...(view.live || view.whole ? [] : edgesInWords()));
}

function edgesInWords() {
  const edges = lanes().flatMap((name) => between(name, view.start, view.start + view.span).map(([when, value, ramp]) => [when, value, name, ramp]));
  const shown = edges.filter(([when]) => when > view.start).sort(([one], [other]) => one - other);
  return shown.slice(0, MOST_EDGES_IN_WORDS).map((edge) => make("li", {}, inWords(edge)));
}

function inWords([when, value, name, ramp]) {
  const at = view.origin === null ? time(when) : offset(when - view.origin);
  const signal = board.signals.get(name);
  return `${at}: ${name} = ${level(signal, value)}${ramp ? `, ramping to ${level(signal, ramp.to)}` : ""}`;
}

// The place that zooming keeps still: the selected moment or the park if it is in sight, and else the middle.
function focus() {
  const shares = [board.cursor?.time, view.origin].map((when) => ((when ?? NaN) - view.start) / view.span);
  return shares.find((share) => share >= 0 && share <= 1) ?? 0.5;
}

function zoom(factor, share = focus()) {
  const span = Math.min(LONGEST, Math.max(SHORTEST, view.span * factor));
  draw({ span, whole: false, start: view.start + (view.span - span) * share });
}

const pan = (share) => draw({ live: false, whole: false, start: view.start + view.span * share });
function goLive() {
  if (board.cursor) goTo(null);
  draw({ live: true, whole: false, origin: null, span: LIVE_SPAN });
}

// `span` is given if the timeline is to close in on the cursor. Otherwise it moves only to keep it in sight.
function showCursor(span) {
  if (!board.cursor) return;
  const { time: when } = board.cursor, inSight = when >= view.start && when <= view.start + view.span;
  if (inSight && !span) return draw({ live: false });
  span ??= view.span;
  draw({ live: false, whole: false, origin: null, span, start: when - span / 2 });
}

function showPark({ time, subject }) {
  const span = looksOf(subject.split(".")[0]).park_span || USUAL_PARK_SPAN;
  draw({ live: false, whole: false, origin: time, start: time - span / 7, span });
}

// A PMIC's pin gives a park's time better than the DMD's state does.
function lastPark() {
  const all = lanes().map((name) => parks.latest.get(name)).filter(Boolean), latest = Math.max(...all.map(({ time }) => time));
  const last = all.filter(({ time }) => latest - time < ONE_PARK);
  return last.find(({ subject }) => !subject.endsWith(".state")) ?? last[0];
}

const plotWidth = () => canvas.clientWidth - GUTTER;
const timeAt = (x) => view.start + (view.span * (x - GUTTER)) / plotWidth();
const goToTime = (when, span) => goTo({ time: Math.max(stretch.start, Math.min(when, stretch.restored ? endOfHistory() : board.time)) }, span);

parks.listener = (subject) => $("trigger").checked && lanes().includes(subject) && showPark(lastPark());
$("last-park").onclick = () => {
  const park = lastPark();
  if (!board.live) goTo(park);
  showPark(park);
};
$("whole").onclick = () => draw({ whole: true, live: false, origin: null });
$("go-to").oninput = () => $("go-to").setCustomValidity(Number.isFinite(parseTime($("go-to").value, board.started)) ? "" : "Give a time such as 12.5 or 300ms, or in a run +2s from its start.");
$("go").onsubmit = (event) => {
  event.preventDefault();
  goToTime(parseTime($("go-to").value, board.started), Math.min(view.span, LIVE_SPAN));
};
$("zoom-in").onclick = () => zoom(1 / 2);
$("zoom-out").onclick = () => zoom(2);
$("live").onclick = () => (view.live ? pan(0) : goLive());

canvas.onwheel = (event) => {
  if (document.activeElement !== canvas && !event.ctrlKey) return; // else the page could not be scrolled past it
  event.preventDefault();
  view.live = false;
  zoom(event.deltaY > 0 ? 1.5 : 1 / 1.5, Math.max(0, event.offsetX - GUTTER) / plotWidth());
};

// What lies within a few pixels of a time: a mark on the axis, or a transaction on a port's lane.
function near(things, when) {
  const slack = (view.span * CLICK) / plotWidth(), away = ({ time, until = time }) => Math.max(0, time - when, when - until);
  return things.filter((each) => away(each) <= slack).sort((one, other) => away(one) - away(other));
}
const thingsOn = (name) => (name ? trafficOn(name) : marks());

function tooltip(name, when) {
  if (!board.signals.has(name)) return near(thingsOn(name), when).slice(0, 5).map((each) => `${time(each.time)}: ${each.text}`).join("\n");
  const [since, value, ramp] = between(name, when, when).at(-1) ?? [];
  return since === undefined ? "" : inWords([since, value, name, ramp]);
}

let pressedAt = 0;
canvas.onpointerdown = ({ pointerId, offsetX }) => {
  canvas.setPointerCapture(pointerId);
  pressedAt = offsetX;
};
canvas.onclick = ({ offsetX, offsetY }) => {
  if (offsetX < GUTTER || Math.abs(offsetX - pressedAt) >= CLICK) return;
  const when = timeAt(offsetX), name = laneAt(lanes(), offsetY), [thing] = board.signals.has(name) ? [] : near(thingsOn(name), when);
  if (thing) goTo({ time: thing.time, moment: thing.moment ?? thing.id });
  else if (board.kind !== "board" || between(name, when, when).at(-1)?.[1] === null) goToTime(when);
};
canvas.onpointermove = ({ pointerId, movementX, offsetX, offsetY }) => {
  if (canvas.hasPointerCapture(pointerId) && movementX) pan(-movementX / plotWidth());
  canvas.title = offsetX < GUTTER ? "" : tooltip(laneAt(lanes(), offsetY), timeAt(offsetX));
};

const KEYS = {
  "+": () => zoom(1 / 2), "=": () => zoom(1 / 2), "-": () => zoom(2),
  ArrowLeft: () => pan(-0.2), ArrowRight: () => pan(0.2), End: goLive,
};
canvas.onkeydown = (event) => {
  if (!(event.key in KEYS) || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  KEYS[event.key]();
};

// The park on show may belong to another system, or to a time that a restored snapshot has undone.
on("select tick", () => (view.origin !== null && !lastPark() && !board.cursor ? goLive() : draw()));
on("description", () => Object.assign(view, { whole: board.kind !== "board", live: board.kind === "board" })); // a run is shown from its start
on("cursor", showCursor);
addEventListener("resize", () => board.ready && draw());
