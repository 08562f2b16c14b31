// Broken rules, and the assumptions that were relied on.

import { board, on, send } from "./board.js";
import { $, make, matches, row, span, table } from "./dom.js";
import { time } from "./format.js";
import { tab } from "./tabs.js";

on("findings", () => {
  const button = document.querySelector("[aria-controls=findings]");
  const violations = board.findings.filter(({ kind }) => kind === "violation").length;
  button.replaceChildren("Findings", span("bad", violations ? ` (${violations} broken)` : ""));
});

function line({ time: when, kind, chip, rule, message, source, count }) {
  return row([span("quiet", time(when)), span(kind, kind), `${chip} ${rule}`, String(count), `${message} [${source}]`]);
}

function refresh() {
  const rows = board.findings.filter((finding) => matches(Object.values(finding).join(" "))).map(line);
  const clear = make("button", { onclick: () => send("findings", { clear: true }) }, "Forget them");
  $("findings").replaceChildren(table(["Time", "Kind", "Rule", "Count", "What"], rows, "No findings."), rows.length ? clear : "");
}

tab("findings", "findings", () => {}, refresh);
