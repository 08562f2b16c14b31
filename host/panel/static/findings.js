// Broken rules, unwise habits, and the assumptions that were relied on.

import { board, goTo, on, send } from "./board.js";
import { $, make, matches, momentButton, row, span, table } from "./dom.js";
import { time } from "./format.js";
import { openTab, tab } from "./tabs.js";

const SPAN = 1e8; // of the timeline around a finding

on("findings", () => {
  const count = (wanted) => board.findings.filter(({ kind }) => kind === wanted).length;
  const violations = count("violation"), warnings = count("warning");
  const broken = violations ? ` (${violations} broken)` : "", unwise = warnings ? ` (${warnings} warning${warnings > 1 ? "s" : ""})` : "";
  const button = document.querySelector("[aria-controls=findings]");
  if (button.textContent !== `Findings${broken}${unwise}`) button.replaceChildren("Findings", span("violation", broken), span("warning", unwise));
});

function line(finding) {
  const { kind, chip, rule, message, source, count } = finding;
  const show = () => {
    goTo(finding, SPAN);
    openTab("log");
  };
  const when = momentButton(time(finding.time), show, { title: "Go to its first time" });
  const tone = ["violation", "warning"].includes(kind) ? kind : "notice";
  return row([when, span(tone, kind), `${chip} ${rule}`, String(count), source ? `${message} [${source}]` : message]);
}

function refresh() {
  const rows = board.findings.filter((finding) => matches(Object.values(finding).join(" "))).map(line);
  const none = board.findings.length ? "None matches." : `No findings.${board.verdict?.failures.length ? " The run failed for the reason above." : ""}`;
  const clear = make("button", { className: "acts", onclick: () => send("findings", { clear: true }) }, "Forget them");
  $("findings").replaceChildren(table(["Time", "Kind", "Rule", "Count", "What"], rows, none), rows.length ? clear : "");
}

tab("findings", "findings verdict", () => {}, refresh);
