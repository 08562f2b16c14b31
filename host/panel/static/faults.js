// The faults of the selected chip and its buses, and those that belong to no chip.

import { board } from "./board.js";
import { faultControl, refreshAll } from "./controls.js";
import { $, matches, row, span, table } from "./dom.js";
import { isListed, tab } from "./tabs.js";

function build() {
  const isShown = (owner) => isListed(owner) || !(owner in board.chips);
  const own = board.faults.filter(({ name, doc }) => isShown(name.split(".")[0]) && matches(`${name} ${doc}`));
  const control = (name, active) => (board.live ? faultControl(name, "Inject") : span(active ? "bad" : "quiet", active ? "on" : "off"));
  const rows = own.map(({ name, doc, active }) => row([control(name, active), name, span("quiet", doc)]));
  $("faults").replaceChildren(table(["On or off", "Fault", "Cause"], rows, "No faults."));
}

tab("faults", "faults", build, () => refreshAll($("faults")));
