// Values as the shell prints them.

const PREFIXES = [[1e6, "M"], [1e3, "k"], [1, ""], [1e-3, "m"], [1e-6, "µ"], [1e-9, "n"]];
const SCALED = ["V", "A", "s", "Hz"];

export function quantity(value, unit, digits = 4) {
  const [factor, prefix] = (SCALED.includes(unit) && PREFIXES.find(([least]) => Math.abs(value) >= least)) || [1, ""];
  return `${Number((value / factor).toPrecision(digits))} ${prefix}${unit}`.trim();
}

export const level = ({ kind, unit }, value) => (kind === "analog" && value !== null ? quantity(value, unit) : String(value ?? "?"));
export const duration = (ns) => (ns >= 1e12 ? `${Math.round(ns / 1e9)} s` : quantity(ns / 1e9, "s"));
export const offset = (ns) => (ns ? `${ns < 0 ? "−" : "+"}${duration(Math.abs(ns))}` : "0");
// The shell cuts a time off at the microsecond, so the same digits can be searched for in both.
export const time = (ns, decimals) => `${(decimals === undefined ? Math.floor(ns / 1e3) / 1e6 : ns / 1e9).toFixed(decimals ?? 6)} s`;
// A scenario and --until count from the run's start, and the board from when it was switched on.
export const bothTimes = (ns, started) => (started === null || ns < started ? time(ns) : `${time(ns)} (${time(ns - started)} into the run)`);
const UNITS = { "": 1e9, min: 6e10, s: 1e9, ms: 1e6, us: 1e3, µs: 1e3, ns: 1 };
export function parseTime(text, started) { // NaN if it is none
  const [, plus, number, unit] = text.trim().match(/^(\+?)\s*([\d.]+)\s*(\S*)$/) ?? [];
  return Number(number) * UNITS[unit] + (plus ? (started ?? NaN) : 0);
}

export const hex = (value, width) => `0x${value.toString(16).toUpperCase().padStart(Math.ceil(width / 4), "0")}`;
