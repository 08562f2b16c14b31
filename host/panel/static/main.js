// The header, and the start of everything else. Each view listens to the board by itself.

import "./address.js";
import "./bench.js";
import "./channels.js";
import "./chips.js";
import "./controller.js";
import "./faults.js";
import "./findings.js";
import "./log.js";
import "./notices.js";
import "./registers.js";
import "./signals.js";
import "./timeline.js";
import "./verdict.js";
import { board, connect, on, send } from "./board.js";
import { $ } from "./dom.js";
import { bothTimes, time } from "./format.js";

on("description", () => {
  // A program and firmware bring their own time, and a capture has no board.
  const { board: name, clock } = board.description;
  $("board").textContent = [board.title, name, board.kind === "board" && `${clock} clock`].filter(Boolean).join(", ");
  document.title = `${board.title || name} · dlpemu`;
});

on("tick cursor", () => {
  $("time").textContent = board.cursor && !board.live ? `${bothTimes(board.cursor.time, board.started)} of ${time(board.time)}` : bothTimes(board.time, board.started);
});

on("answer", ({ error, call, result }) => {
  if (["look", "go", "search"].includes(call)) return;
  const problem = error ?? result.warnings?.join("; ");
  const word = (value) => (typeof value === "object" ? JSON.stringify(value) : value);
  const values = Object.entries(result?.values ?? {}).map(([key, value]) => `${key}=${result.meanings[key] ?? word(value)}`);
  $("message").className = problem ? "bad" : "";
  $("message").textContent = problem || (call === "cmd" ? `${result.command}: ${values.join(" ") || "done"}` : "");
});

$("clock").onsubmit = (event) => {
  event.preventDefault();
  send("advance", { duration: $("duration").value });
};

connect();
