// The lines of the log that the page holds. The host's are kept apart, or the chips' own traffic would soon push them out.

import { board, on } from "./board.js";

const KEPT = 5000;
export const held = { lines: [], details: [] };
export const reach = { lines: [], details: [] }; // the nearest line, before and after those, that only the server has

on("excerpt", (excerpt) => {
  if (excerpt.whole) Object.assign(reach, excerpt.whole.reach);
  for (const part of ["lines", "details"]) {
    if (!excerpt.whole && reach[part][1]) continue; // the news does not follow on from what is held
    const news = excerpt[part], earlier = excerpt.whole ? [] : held[part];
    const all = [...earlier.filter(({ id }) => id !== news[0]?.id), ...news]; // a poll comes again with its new count
    if (all.length > KEPT) reach[part][board.cursor ? 1 : 0] = board.cursor ? all[KEPT] : all.at(-KEPT - 1);
    held[part] = board.cursor ? all.slice(0, KEPT) : all.slice(-KEPT);
  }
});

// The ports and channels on which there is traffic.
const TRAFFIC = ["spi", "i2c", "ad3", "serial", "can"];
export const trafficOn = (name) => held.lines.filter(({ subject, tone }) => subject === name && TRAFFIC.includes(tone));
export const busyPorts = () => [...new Set(held.lines.filter(({ tone }) => TRAFFIC.includes(tone)).map(({ subject }) => subject))];
