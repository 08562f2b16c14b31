// The switch, the supply and the heat gun of the selected system.

import { board, looksOf, on, system } from "./board.js";
import { faultControl, refreshAll, signalControl } from "./controls.js";
import { $, make } from "./dom.js";
import { highlights, shortName } from "./highlights.js";

function controls(chip, name) {
  const [fault, text] = looksOf(chip).shortcuts?.[shortName(name)] ?? [];
  const shortcut = board.faults.some((each) => each.name === `${chip}.${fault}`);
  const control = Object.assign(signalControl(name), { id: `bench-${name}` });
  const label = make("label", { htmlFor: control.id }, shortName(name));
  return [label, control, ...(shortcut ? [faultControl(`${chip}.${fault}`, text)] : [])];
}

on("select", () => {
  const parts = (board.live ? system() : []).flatMap((chip) => {
    const rows = highlights(chip, "bench").flatMap((name) => controls(chip, name));
    return rows.length ? [make("h3", {}, chip), ...rows] : [];
  });
  $("bench").replaceChildren(...parts);
});

// A chip that has shut down stays so when the cause has gone.
on("select chips", () => {
  const switches = system().map((chip) => `${chip}.PROJ_ON`).filter((name) => board.signals.get(name)?.value);
  const down = system().find((chip) => board.chips[chip].state === "SHUTDOWN" || board.chips[chip].has_shut_down);
  $("advice").hidden = !(down && switches.length);
  $("advice").textContent = `${down} has shut down. Clear the cause, take ${switches[0]} low, let time pass, and take it high again.`;
});

on("select chips faults", () => refreshAll($("bench")));
