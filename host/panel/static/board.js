// The page's copy of the board, and the socket that keeps it current. host/panel/bridge.py is the other end.

const RETRY_MS = 2000, LONGEST_REST_MS = 2000;

export const board = {
  description: null,
  kind: "", // "board" for a served one, "run" or "trace"
  title: "",
  ready: false, // whether the first news has come
  start: 0, // of what the server has recorded
  started: null, // the run
  verdict: null,
  marks: [],
  live: false, // whether there is a board to act on
  ended: false,
  gone: "", // why the server cannot be reached
  notes: [], // what the recording has left out
  looks: {}, // by chip, as regmaps/looks.py has them; null for a user's own
  time: 0,
  chips: {},
  faults: [],
  findings: [],
  registers: {}, // by chip
  signals: new Map(), // by CHIP.NAME, with each chip's state among them
  selected: "", // none for a capture of no known chip
  cursor: null, // the `time` and `moment` that the user has gone to; null follows the end
};

// Topics: "description", "select", "excerpt", "cursor", "view", "phase", "tick", "answer", and each part of `board` that has changed.
const listeners = {};
export const on = (topics, listener) => topics.split(" ").forEach((topic) => (listeners[topic] ??= []).push(listener));
export const tell = (topic, detail) => listeners[topic]?.forEach((listener) => listener(detail));

let socket;
export const send = (call, details) => socket.readyState === WebSocket.OPEN && socket.send(JSON.stringify({ call, ...details }));
const typeOf = (chip) => board.description.chips[chip]?.type;
export const looksOf = (chip) => board.looks[chip] ?? {};
export const isController = (chip) => looksOf(chip).commands?.length > 0;

export function select(chip) {
  board.selected = chip;
  if (chip) send("look", { chip });
  tell("select");
}

// The page moves at once, with what it has. The server then sends what lies around there.
export function goTo(cursor, span) {
  board.cursor = cursor && { time: Math.round(cursor.time), moment: cursor.moment };
  send("go", board.cursor);
  tell("cursor", span);
}

// The selected chip and those that work with it: `lab` holds three systems side by side.
// A part with no looks, such as a battery, the bench or a user's own chip, goes with any of them.
export function system() {
  const chips = Object.keys(board.chips), known = chips.filter((chip) => board.looks[chip]);
  const around = (centre) => chips.filter((chip) => chip === centre || !board.looks[chip] || looksOf(centre).works_with?.includes(typeOf(chip)));
  const systems = [...known.filter(isController), ...known].map(around);
  return systems.find((each) => each.includes(board.selected)) ?? chips;
}

// Another server has taken the port, and nothing that the page holds is true of it.
function startAfresh() {
  socket.onmessage = socket.onclose = null;
  history.replaceState(null, "", location.pathname);
  location.reload();
}

function take({ answer, excerpt, ...news }) {
  if (answer) return tell("answer", answer);
  if (news.description && board.description) return startAfresh();
  const wasLive = board.live;
  Object.assign(board, news);
  if (news.description) {
    board.gone = "";
    return tell("description");
  }
  if (news.chips) indexSignals();
  const fresh = !board.ready, chips = Object.keys(board.chips);
  board.ready = true;
  if (excerpt?.whole && board.cursor) board.cursor.moment = excerpt.whole.moment ?? board.cursor.moment;
  if (excerpt) tell("excerpt", { ...excerpt, fresh });
  tell("phase");
  if (fresh) select(chips.find(isController) ?? chips[0] ?? "");
  else if (board.live !== wasLive || news.ended) tell("select"); // the controls go
  for (const topic of ["chips", "faults", "findings", "registers", "verdict"]) if (topic in news) tell(topic);
  tickSoon();
}

// Drawing waits for a rest in proportion to its cost. Else a busy board's news would pile up, and answers behind it.
let ticking = false, restUntil = 0;
function tickSoon() {
  if (ticking) return;
  ticking = true;
  setTimeout(() => requestAnimationFrame(tick), restUntil - performance.now());
}

function tick() {
  const began = performance.now();
  if (board.ready) tell("tick");
  restUntil = performance.now() + Math.min(LONGEST_REST_MS, 4 * (performance.now() - began));
  ticking = false;
}

function indexSignals() {
  board.signals.clear();
  for (const [chip, { state, signals }] of Object.entries(board.chips)) {
    if (state) board.signals.set(`${chip}.state`, { name: `${chip}.state`, kind: "state", role: "output", value: state });
    for (const signal of signals) board.signals.set(signal.name, signal);
  }
}

export function connect() {
  socket = new WebSocket(`ws://${location.host}/socket`);
  socket.onmessage = ({ data }) => take(JSON.parse(data));
  socket.onclose = ({ reason }) => {
    board.gone = reason || "The server has gone. This is the board as it was last seen; the page reconnects by itself.";
    if (board.ready && board.kind !== "board") { // a run or a trace stays as it is
      board.live = false;
      tell("select");
    } else {
      setTimeout(connect, RETRY_MS);
    }
    tell("phase");
  };
}
