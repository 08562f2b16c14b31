// What the page is showing, what it has left out, and which parts it therefore offers.

import { board, on } from "./board.js";
import { $ } from "./dom.js";
import { time } from "./format.js";
import { stretch } from "./history.js";

function phase() {
  const rest = "so this page holds only the lines and changes that it had loaded";
  if (board.kind === "run" && board.ended) {
    return `The run has ended, at ${time(board.time)}.${board.gone ? ` dlpemu has exited, ${rest}.` : ""}`;
  }
  if (board.kind === "board" || !board.kind) return "";
  if (board.gone) return `dlpemu has exited, ${rest}.`;
  return board.kind === "trace" && !board.ended ? `Reading: ${time(board.time, 0)} so far.` : "";
}

function say(id, text) {
  $(id).hidden = !text;
  if ($(id).textContent !== text) $(id).textContent = text;
}

on("phase", () => {
  const lost = ["board", ""].includes(board.kind) ? board.gone : "";
  say("gone", lost);
  document.querySelector("main").inert = $("clock").inert = Boolean(lost);
  const restored = stretch.restored ? ["A snapshot was restored. The timeline shows one stretch between restores at a time."] : [];
  say("notes", [phase(), ...board.notes, ...restored].join(" ").trim());
  document.body.classList.toggle("recorded", !board.live);
  document.querySelector("[aria-controls=registers]").hidden = !board.live && !Object.keys(board.registers).length;
  document.querySelector("[aria-controls=signals]").hidden = !board.signals.size;
  $("chips").hidden = !Object.keys(board.chips).length;
  document.querySelector("[aria-controls=faults]").hidden = !board.faults.length;
});
