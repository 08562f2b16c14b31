// The timeline: which lanes it has, which stretch of board time it shows, and how that is moved.

import { board, goTo, looksOf, on, system } from "./board.js";
import { $, make } from "./dom.js";
import { duration, level, offset, parseTime, time } from "./format.js";
import { highlights } from "./highlights.js";
import { between, endOfHistory, parks, stretch } from "./history.js";
import { drawWaves, GUTTER, laneAt } from "./waves.js";

const LIVE_SPAN = 5e9, SHORTEST = 200, LONGEST = 1e14;
const MOST_EDGES_IN_WORDS = 60;
const canvas = $("timeline");
const CLICK = 4; // pixels that the pointer may move in one
const view = { start: 0, span: LIVE_SPAN, origin: null, live: true, whole: false };
const chosen = new Map(); // lanes that the user has added or taken away

export function lanes() {
  const usual = system().flatMap((chip) => highlights(chip, "lanes"));
  return [...new Set([...usual, ...chosen.keys()])].filter((name) => board.signals.has(name) && (chosen.get(name) ?? true));
}

export function showLane(name, shown) {
  chosen.set(name, shown);
  draw();
}

function draw(changes = {}) {
  Object.assign(view, changes);
  if (view.whole) Object.assign(view, { start: stretch.start, span: Math.max(SHORTEST, (endOfHistory() - stretch.start) * 1.02) });
  else if (view.live) view.start = board.time - view.span * 0.98;
  drawWaves(canvas, lanes(), view);
  $("live").textContent = board.live ? "Live" : "End";
  $("live").ariaPressed = view.live;
  $("whole").ariaPressed = view.whole;
  $("last-park").disabled = !lastPark();
  $("span").textContent = duration(view.span) + (view.origin === null ? "" : ` around the park at ${time(view.origin)}`);
  $("edges").replaceChildren(...(view.live ? [] : edgesInWords()));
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

function zoom(factor, share = 0.5) {
  const span = Math.min(LONGEST, Math.max(SHORTEST, view.span * factor));
  draw({ span, whole: false, start: view.start + (view.span - span) * share });
}

const pan = (share) => draw({ live: false, whole: false, start: view.start + view.span * share });
function goLive() {
  if (board.cursor) goTo(null);
  draw({ live: true, whole: board.kind !== "board", origin: null, span: LIVE_SPAN }); // a run is shown from its start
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
  const span = looksOf(subject.split(".")[0]).park_span;
  draw({ live: false, whole: false, origin: time, start: time - span / 7, span });
}
const lastPark = () => lanes().map((name) => parks.latest.get(name)).find(Boolean);
const plotWidth = () => canvas.clientWidth - GUTTER;
const timeAt = (x) => view.start + (view.span * (x - GUTTER)) / plotWidth();
const goToTime = (when, span) => goTo({ time: Math.max(stretch.start, Math.min(when, stretch.restored ? endOfHistory() : board.time)) }, span);

parks.listener = (park) => $("trigger").checked && lanes().includes(park.subject) && showPark(park);
$("last-park").onclick = () => {
  const park = lastPark();
  if (!board.live) goTo(park);
  showPark(park);
};
$("whole").onclick = () => draw({ whole: true, origin: null });
$("go-to").oninput = () => $("go-to").setCustomValidity(Number.isFinite(parseTime($("go-to").value)) ? "" : "Give a time such as 12.5 or 300ms.");
$("go").onsubmit = (event) => {
  event.preventDefault();
  goToTime(parseTime($("go-to").value), Math.min(view.span, LIVE_SPAN));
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
let pressedAt = 0;
canvas.onpointerdown = ({ pointerId, offsetX }) => {
  canvas.setPointerCapture(pointerId);
  pressedAt = offsetX;
};
canvas.onclick = ({ offsetX, offsetY }) => {
  const when = timeAt(offsetX), leftOut = between(laneAt(lanes(), offsetY), when, when).at(-1)?.[1] === null;
  if (offsetX >= GUTTER && Math.abs(offsetX - pressedAt) < CLICK && (leftOut || board.kind !== "board")) goToTime(when);
};
canvas.onpointermove = ({ pointerId, movementX, offsetX, offsetY }) => {
  if (canvas.hasPointerCapture(pointerId)) pan(-movementX / plotWidth());
  const name = laneAt(lanes(), offsetY), when = timeAt(offsetX);
  const point = name && between(name, when, when).at(-1);
  canvas.title = point ? inWords([...point, name]) : "";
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
on("description", () => (view.whole = board.kind !== "board"));
on("cursor", showCursor);
addEventListener("resize", () => board.selected && draw());
