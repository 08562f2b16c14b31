// Which of a chip's many signals go on its card, on the bench and on the timeline. A user's own chip shows its first.

import { board } from "./board.js";

export function highlights(chip, place) {
  if (board.looks[chip]) return board.looks[chip][place].map((name) => `${chip}.${name}`);
  if (place === "lanes" && board.description.chips[chip].type === "host") return ["host.state", "host.boots"];
  const isAside = place === "lanes" && chip !== board.selected; // it is only along with the selected chip
  const own = board.chips[chip].signals.filter(({ role }) => !(isAside || place === "bench") || role === "input");
  return own.slice(0, isAside ? 1 : 5).map(({ name }) => name);
}

export const shortName = (name) => name.slice(name.indexOf(".") + 1);

export function tone(state) {
  if (/^(DISPLAY|CALIBRATION|ACTIVE|RUNNING)/.test(state)) return "good";
  return { SHUTDOWN: "bad", HUNG: "bad", PARKING: "warn", BOOT: "warn", BOOTING: "warn", OFF: "quiet" }[state] ?? "observed";
}
