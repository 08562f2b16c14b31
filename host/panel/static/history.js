// Every signal's changes since the page opened, as [time, value].

import { board, on, typeOf } from "./board.js";

const MOST_POINTS = 4000; // for one signal; older ones are dropped
const points = new Map();

export const parks = { latest: new Map(), listener: () => {} }; // by the signal that marks them

function add(name, time, value) {
  const known = points.get(name) ?? points.set(name, []).get(name);
  if (known.at(-1)?.[1] !== value) known.push([Math.max(time, known.at(-1)?.[0] ?? 0), value]);
  if (known.length > MOST_POINTS) known.splice(0, MOST_POINTS / 4);
}

// A DLPA3000 has no PARK_Z, so its power-down is marked by VBIAS going.
function isPark({ subject, value }) {
  const [chip, name] = subject.split(".");
  return value === 0 && name === (typeOf(chip) === "dlpa3000" ? "DMD_VBIAS" : "PARK_Z");
}

on("events", ({ events, missed, fresh }) => {
  if (fresh || events.some(({ call }) => call === "restore")) { // a restore turns board time back
    points.clear();
    parks.latest.clear();
  } else {
    for (const event of events.filter(({ type }) => type === "signal")) {
      add(event.subject, event.time, event.value);
      if (!isPark(event)) continue;
      parks.latest.set(event.subject, event);
      parks.listener(event);
    }
  }
  if (missed || !points.size) for (const { name, value } of board.signals.values()) add(name, board.time, value);
});

// The point in force at `start`, if there is one, and those up to `end`.
export function between(name, start, end) {
  const known = points.get(name) ?? [];
  const first = Math.max(0, known.findLastIndex(([time]) => time <= start));
  return known.slice(first, known.findLastIndex(([time]) => time <= end) + 1);
}

export const extremes = (name) => {
  const values = (points.get(name) ?? []).map(([, value]) => value);
  return [Math.min(0, ...values), Math.max(0, ...values)];
};
