// The selected chip's registers. They are read through the back door, and written over the bus as a host would.

import { board, looksOf, send } from "./board.js";
import { $, editor, make, matches, row, span, table } from "./dom.js";
import { hex } from "./format.js";
import { tab } from "./tabs.js";

let built = ""; // the chip whose rows stand
let updaters = [];

// A port that belongs to another chip on this board is not in the description.
const hasHostPort = (chip) =>
  board.registers[chip].takes_pokes &&
  Object.keys(board.description.ports).map((port) => port.split(".")).some(([owner, port]) => owner === chip && !looksOf(chip).read_only_ports?.includes(port));

// `find` picks this row's register or field out of a newer report.
function line(item, find, place, target, writable) {
  const box = editor(target, (value) => send("poke", { name: target, value }));
  const meaning = span(""), kind = item.source.split(" ")[0];
  const source = make("span", { className: kind, title: item.source }, kind);
  const about = [item.doc ?? item.access, item.units].filter(Boolean).join("; ");
  const element = row([place, item.name, box, meaning, source, span("quiet", about)], item.fields ? "register" : "");
  box.readOnly = !writable;
  if (!writable) box.title = "Read-only here";
  element.onanimationend = () => element.classList.remove("changed");
  let last = item.value;
  updaters.push((registers) => {
    const { value, width, reset = value, meaning: words = "" } = find(registers);
    box.show(width >= 8 && value >= 0 ? hex(value, width) : String(value), value !== reset);
    meaning.textContent = words;
    if (value !== last) element.classList.add("changed");
    last = value;
  });
  return element;
}

function lines(register, at) {
  const chip = board.selected, address = hex(register.address, 8), writable = board.live && register.access !== "R" && hasHostPort(chip);
  const whole = matches(`${address} ${register.name}`);
  const fields = register.fields.flatMap((field, n) =>
    whole || matches(field.name) ? [line(field, (all) => all[at].fields[n], `\u2003${field.bits}`, `${chip}.${field.name}`, writable)] : [],
  );
  return whole || fields.length ? [line(register, (all) => all[at], address, `${chip}.${address}`, writable), ...fields] : [];
}

function refresh() {
  const { registers } = board.registers[board.selected] ?? {};
  if (!registers) {
    built = "";
    return $("registers").replaceChildren();
  }
  if (built !== board.selected) {
    [built, updaters] = [board.selected, []];
    const headings = ["Bits", "Name", "Value", "Meaning", "Source", "Access, or what it does"];
    const none = registers.length ? "None matches." : `${built} has no registers. Choose another chip above.`;
    $("registers").replaceChildren(table(headings, registers.flatMap(lines), none));
  }
  updaters.forEach((update) => update(registers));
}

tab("registers", "registers", () => (built = ""), refresh);
