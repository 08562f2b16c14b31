// The changes of every signal that the page holds, as [time, value], with { to, until } where a ramp begins.
// A value of null begins a stretch that is left out.

import { board, looksOf, on } from "./board.js";

const MOST_POINTS = 4000; // for one signal; older ones are dropped
const points = new Map();

export const stretch = { start: 0, end: 0, restored: false, pinned: false }; // of board time, between restored snapshots
export const endOfHistory = () => (stretch.pinned ? stretch.end : board.time);
export const parks = { latest: new Map(), listener: () => {} }; // by the signal that marks them

// A PMIC's pin marks a park that it causes. One that the controller makes shows only in the DMD's state.
function isPark(subject, before, value, ramp, earlierRamp) {
  const [chip, name] = subject.split("."), looks = looksOf(chip);
  if (looks.is_dmd && name === "state") return before === "ACTIVE" && value === "PARKED";
  return name === looks.park_mark && before && (ramp?.to ?? value) === 0 && earlierRamp?.to !== 0;
}

function add(name, [time, value, ramp]) {
  const known = points.get(name) ?? points.set(name, []).get(name);
  const [since, before, earlierRamp] = known.at(-1) ?? [0];
  if (before === value && !ramp && !earlierRamp) return;
  if (before === null && known.length > 1) return; // all from there on is left out
  const isFull = known.length >= MOST_POINTS;
  known.push([Math.max(time, since), isFull && board.cursor ? null : value, ramp]);
  if (isFull && !board.cursor) known.splice(0, MOST_POINTS / 4, [stretch.start, null]);
  if (isPark(name, before, value, ramp, earlierRamp)) parks.latest.set(name, { subject: name, time });
}

on("excerpt", ({ points: news, whole, fresh }) => {
  const known = new Map(parks.latest);
  if (whole) {
    points.clear();
    parks.latest.clear();
    Object.assign(stretch, { start: whole.start, end: whole.end, restored: whole.restored, pinned: !whole.is_last });
  }
  if (whole || !stretch.pinned) for (const [name, changes] of Object.entries(news)) changes.forEach((point) => add(name, point));
  if (fresh || board.cursor || !board.live) return;
  for (const [name, park] of parks.latest) if (park.time > (known.get(name)?.time ?? -1)) parks.listener(name);
});

// The point in force at `start`, if there is one, and those up to `end`.
export function between(name, start, end) {
  const known = points.get(name) ?? [];
  const first = Math.max(0, known.findLastIndex(([time]) => time <= start));
  return known.slice(first, known.findLastIndex(([time]) => time <= end) + 1);
}

export function valueAt([since, value, ramp], when) {
  if (!ramp) return value;
  return when >= ramp.until ? ramp.to : value + ((ramp.to - value) * Math.max(0, when - since)) / (ramp.until - since);
}

// A board that can be acted on is shown as it is now, and a recording as it was at the cursor. null is not known.
export function shownValue(name) {
  if (board.live || !board.cursor) return board.signals.get(name)?.value ?? null;
  const point = between(name, board.cursor.time, board.cursor.time).at(-1);
  return point ? valueAt(point, board.cursor.time) : null;
}

export const extremes = (name) => {
  const values = (points.get(name) ?? []).flatMap(([, value, ramp]) => [value ?? 0, ramp?.to ?? 0]);
  return [Math.min(0, ...values), Math.max(0, ...values)];
};
