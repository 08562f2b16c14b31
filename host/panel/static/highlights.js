// Which of a chip's many signals go on its card, on the bench and on the timeline. A user's own chip shows its first.

import { board, typeOf } from "./board.js";

const TPS = {
  card: "PROJ_ON PARK_Z RESET_Z VMAIN DMD_VBIAS",
  bench: "PROJ_ON VMAIN temperature",
  lanes: "VMAIN step PARK_Z DMD_VBIAS DMD_VRESET DMD_VOFFSET RESET_Z",
};
const BY_TYPE = {
  dlpa3000: {
    card: "PROJ_ON INT_Z RESET_Z SYSPWR DMD_VBIAS",
    bench: "PROJ_ON SYSPWR temperature",
    lanes: "PROJ_ON SYSPWR state INT_Z DMD_VBIAS DMD_VRESET DMD_VOFFSET RESET_Z ILED",
  },
  tps99002s: { ...TPS, lanes: `PROJ_ON ${TPS.lanes} INT_Z` },
  tps99000: TPS,
  dlpc230: { card: "HOST_IRQ RESETZ DMD_PARK video_present brightness", bench: "video_present", lanes: "state HOST_IRQ" },
  dlp5532: { card: "PARK VDD VOFFSET VBIAS VRESET", bench: "temperature", lanes: "state" },
  tmp411: { card: "diode ALERT THERM" },
  flash: { card: "VCC WP_Z" },
  eeprom: { card: "WC" },
};

export function highlights(chip, place) {
  const known = BY_TYPE[typeOf(chip)];
  if (known) return (known[place]?.split(" ") ?? []).map((name) => `${chip}.${name}`);
  const own = board.chips[chip].signals.filter(({ role }) => place !== "bench" || role === "input");
  return own.slice(0, 5).map(({ name }) => name);
}

export const shortName = (name) => name.slice(name.indexOf(".") + 1);

export function tone(state) {
  if (/^(DISPLAY|CALIBRATION|ACTIVE)/.test(state)) return "good";
  return { SHUTDOWN: "bad", PARKING: "warn", BOOT: "warn", OFF: "quiet" }[state] ?? "observed";
}
