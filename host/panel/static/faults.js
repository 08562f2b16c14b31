// The faults of the selected chip and its buses, and those of the channels.

import { board } from "./board.js";
import { faultControl, refreshAll } from "./controls.js";
import { $, matches, row, span, table } from "./dom.js";
import { tab } from "./tabs.js";

function build() {
  const owners = [board.selected, ...Object.keys(board.description.channels ?? {})];
  const own = board.faults.filter(({ name, doc }) => owners.includes(name.split(".")[0]) && matches(`${name} ${doc}`));
  const control = (name, active) => (board.live ? faultControl(name, "Inject") : span(active ? "bad" : "quiet", active ? "on" : "off"));
  const rows = own.map(({ name, doc, active }) => row([control(name, active), name, span("quiet", doc)]));
  $("faults").replaceChildren(table(["On or off", "Fault", "Cause"], rows, "No faults."));
}

tab("faults", "faults", build, () => refreshAll($("faults")));
