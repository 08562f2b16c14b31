// Drawing lanes of signals on a canvas.

import { board } from "./board.js";
import { level, offset, time } from "./format.js";
import { between, endOfHistory, extremes, valueAt } from "./history.js";
import { reach, trafficOn } from "./lines.js";

export const GUTTER = 178;
const AXIS = 22, LANE = 26, WAVE = 11, LABEL_GAP = 6;
export const laneAt = (lanes, y) => lanes[Math.floor((y - AXIS) / LANE)];
const style = getComputedStyle(document.documentElement);
const colour = (name) => style.getPropertyValue(`--${name}`);

const TINTS = { step: "quiet", mended: "good", fault: "warn", warning: "unwise", violation: "bad", failure: "bad" };
export const marks = () => [
  ...board.marks,
  ...board.findings.filter(({ kind }) => kind in TINTS).map((each) => ({ ...each, text: `${each.kind} ${each.rule}: ${each.message}` })),
];

// `view` has `start` and `span`, and an `origin` that times are counted from if it is not null.
export function drawWaves(canvas, lanes, view) {
  const width = canvas.clientWidth, height = AXIS + LANE * lanes.length;
  canvas.style.height = `${height}px`;
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `11px ${colour("mono")}`;
  const x = (when) => GUTTER + Math.min(1, Math.max(0, (when - view.start) / view.span)) * (width - GUTTER);
  drawAxis(pen, view, x, height);
  lanes.forEach((name, n) => (board.signals.has(name) ? drawLane : drawTraffic)(pen, name, view, x, AXIS + LANE * (n + 1) - 3));
  const mark = (when, tint, top, bottom) => {
    pen.fillStyle = colour(tint);
    if (when >= view.start && when <= view.start + view.span) pen.fillRect(Math.min(x(when), width - 2), top, 2, bottom - top);
  };
  for (const { time: when, kind } of marks()) mark(when, TINTS[kind], kind === "step" ? AXIS - 7 : 0, kind === "failure" ? height : AXIS);
  if (board.cursor) mark(board.cursor.time, "text", AXIS - 6, height);
}

function drawAxis(pen, { start, span, origin }, x, height) {
  const rough = span / Math.max(2, (x(Infinity) - GUTTER) / 110), decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough), zero = origin ?? 0;
  const decimals = Math.min(9, Math.max(0, 9 - Math.floor(Math.log10(step))));
  for (let when = Math.ceil((Math.max(0, start) - zero) / step) * step + zero; when < start + span; when += step) {
    pen.fillStyle = colour(when === origin ? "quiet" : "line");
    pen.fillRect(Math.round(x(when)), 2, 1, height);
    pen.fillStyle = colour("quiet");
    const text = origin === null ? time(when, decimals) : offset(when - origin);
    if (x(when) + pen.measureText(text).width + 4 < x(Infinity)) pen.fillText(text, x(when) + 4, 12);
  }
}

// A port's transactions, each with as many of its words as there is room for. A run of polls is one bar.
function drawTraffic(pen, name, view, x, bottom) {
  pen.fillStyle = colour("text");
  pen.fillText(name, 0, bottom - 3, GUTTER - 12);
  const shown = trafficOn(name).filter(({ time, until }) => until >= view.start && time <= view.start + view.span);
  shown.forEach(({ time, until, text }, n) => {
    const left = x(time), room = x(shown[n + 1]?.time ?? Infinity) - left - LABEL_GAP;
    pen.fillStyle = `${colour("accent")}30`;
    pen.fillRect(left, bottom - WAVE, x(until) - left, WAVE + 1);
    pen.fillStyle = colour("accent");
    pen.fillRect(left, bottom - WAVE, 1.5, WAVE + 1);
    const letters = Math.floor(room / pen.measureText("0").width);
    if (letters > 6) pen.fillText(text.length > letters ? `${text.slice(0, letters - 1)}…` : text, left + 4, bottom - 2);
  });
  pen.fillStyle = colour("quiet");
  const [before, after] = reach.lines, words = "left out: click here to load it", width = pen.measureText(words).width + LABEL_GAP;
  if (before && x(before.time) - GUTTER > width) pen.fillText(words, GUTTER + 4, bottom - 2);
  if (after && x(Infinity) - x(after.time) > width) pen.fillText(words, x(after.time) + 4, bottom - 2);
}

function drawLane(pen, name, view, x, bottom) {
  const signal = board.signals.get(name), points = between(name, view.start, view.start + view.span);
  const isText = signal.kind === "state" || signal.kind === "number";
  const [least, most] = signal.kind === "analog" ? extremes(name) : [0, 1];
  const y = (value) => Math.round(bottom - (WAVE * (value - least)) / (most - least || 1)) + 0.5;
  const tint = colour(isText ? "accent" : signal.kind === "pin" ? "good" : "warn");
  pen.fillStyle = colour("text");
  pen.fillText(name, 0, bottom - 3, GUTTER - 12);
  pen.strokeStyle = tint;
  pen.lineWidth = 1.5;
  pen.beginPath();
  points.forEach((point, n) => {
    const [when, value, ramp] = point, until = points[n + 1]?.[0] ?? Math.max(when, endOfHistory());
    const left = x(when), right = x(until);
    const fit = (text, baseline, fill) => {
      pen.fillStyle = fill;
      const room = right - left - LABEL_GAP; // text may be squeezed a little
      if (pen.measureText(text).width * 0.75 < room) pen.fillText(text, left + 4, baseline, room);
    };
    const edge = view.origin !== null && when > view.start && when !== view.origin ? offset(when - view.origin) : "";
    if (value === null) {
      pen.stroke();
      pen.beginPath();
      return fit(board.gone ? "left out" : "left out: click here to load it", bottom - 3, colour("quiet"));
    }
    if (isText) {
      pen.fillStyle = `${tint}30`;
      pen.fillRect(left + 1, bottom - WAVE, Math.max(1, right - left - 2), WAVE + 1);
      fit(String(value), bottom - 3, tint);
    } else {
      pen.lineTo(left, y(valueAt(point, Math.max(when, view.start))));
      pen.lineTo(right, y(valueAt(point, Math.min(until, view.start + view.span))));
    }
    const words = [signal.kind === "analog" ? `${ramp ? "to " : ""}${level(signal, ramp?.to ?? value)}` : "", edge && `${ramp ? "from" : "at"} ${edge}`];
    fit(words.join(" ").trim(), bottom - WAVE - 4, colour("quiet"));
  });
  pen.stroke();
}
