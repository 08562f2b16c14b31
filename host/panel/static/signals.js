// All of the selected chip's pins, rails and states.

import { board } from "./board.js";
import { refreshAll, signalControl } from "./controls.js";
import { $, make, matches, row, span, table } from "./dom.js";
import { level } from "./format.js";
import { shownValue } from "./history.js";
import { isListed, tab } from "./tabs.js";
import { lanes, showLane } from "./timeline.js";

const HINTS = { input: "input", output: "output", rail: "driven by the board: type a value to force it, or auto" };

function readout(name) {
  const text = span("");
  text.refresh = () => (text.textContent = level(board.signals.get(name), shownValue(name)));
  return text;
}

function line({ name, kind, role }) {
  const lane = make("input", { type: "checkbox", checked: lanes().includes(name), ariaLabel: `${name} on the timeline` });
  lane.onchange = () => showLane(name, lane.checked);
  return row([lane, name, role === "output" || !board.live ? readout(name) : signalControl(name), span("quiet", board.live ? HINTS[role] : kind)]);
}

function build() {
  const own = [...board.signals.values()].filter(({ name }) => isListed(name.split(".")[0]) && matches(name));
  $("signals").replaceChildren(table(["Timeline", "Signal", "Value", "Kind"], own.map(line), "No signals."));
}

tab("signals", "tick cursor", build, () => refreshAll($("signals")));
