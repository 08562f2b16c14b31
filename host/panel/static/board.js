// The page's copy of the board, and the socket that keeps it current. host/panel/bridge.py is the other end.

import { $ } from "./dom.js";

const RETRY_MS = 2000;
const CHIPSET = ["dlpc230", "tps99000", "dlp5532", "tmp411", "flash", "eeprom"];

export const board = {
  description: null,
  commands: {},
  time: 0,
  chips: {},
  faults: [],
  findings: [],
  registers: null,
  signals: new Map(), // by CHIP.NAME, with each chip's state among them
  selected: "",
};

// Topics: "description", "select", "events", "tick", "answer", and each part of `board` that has changed.
const listeners = {};
export const on = (topics, listener) => topics.split(" ").forEach((topic) => (listeners[topic] ??= []).push(listener));
const tell = (topic, detail) => listeners[topic]?.forEach((listener) => listener(detail));

let socket;
export const send = (call, details) => socket.send(JSON.stringify({ call, ...details }));
export const typeOf = (chip) => board.description.chips[chip].type;

export function select(chip) {
  board.selected = chip;
  send("look", { chip });
  tell("select");
}

// The selected chip and those that work with it: `lab` holds three systems side by side.
export function system() {
  const chipset = Object.keys(board.chips).filter((chip) => CHIPSET.includes(typeOf(chip)));
  return chipset.includes(board.selected) ? chipset : [board.selected];
}

function take({ description, commands, answer, events, missed, ...news }) {
  if (answer) return tell("answer", answer);
  if (description) {
    Object.assign(board, { description, commands, selected: "" });
    return tell("description");
  }
  Object.assign(board, news);
  if (news.chips) indexSignals();
  const fresh = !board.selected;
  tell("events", { events, missed, fresh });
  if (fresh) select(Object.keys(board.commands)[0] ?? Object.keys(board.chips)[0]);
  for (const topic of ["chips", "faults", "findings", "registers"]) if (topic in news) tell(topic);
  tell("tick");
}

function indexSignals() {
  board.signals.clear();
  for (const [chip, { state, signals }] of Object.entries(board.chips)) {
    if (state) board.signals.set(`${chip}.state`, { name: `${chip}.state`, kind: "state", role: "output", value: state });
    for (const signal of signals) board.signals.set(signal.name, signal);
  }
}

function showGone(text) {
  $("gone").hidden = !text;
  if ($("gone").textContent !== text) $("gone").textContent = text;
  document.querySelector("main").inert = $("clock").inert = Boolean(text);
}

export function connect() {
  socket = new WebSocket(`ws://${location.host}/socket`);
  socket.onmessage = ({ data }) => {
    showGone("");
    take(JSON.parse(data));
  };
  socket.onclose = ({ reason }) => {
    showGone(reason || "The server has gone. This is the board as it was last seen; the page reconnects by itself.");
    setTimeout(connect, RETRY_MS);
  };
}
