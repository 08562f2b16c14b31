// How the run came out. A failed one opens at its failure.

import { hasMoment } from "./address.js";
import { board, goTo, on } from "./board.js";
import { $, make, momentButton, span } from "./dom.js";
import { bothTimes } from "./format.js";
import { openTab } from "./tabs.js";

const MOST_FAILURES = 4;

on("verdict", () => {
  if (!board.verdict) return;
  const { name, failures, place } = board.verdict, failed = failures.length > 0;
  const show = () => {
    goTo(place);
    openTab("log");
  };
  const when = failed && place ? [" at ", momentButton(bothTimes(place.time, board.started), show, { title: "Go to the failure" })] : [];
  const more = failures.length > MOST_FAILURES ? [`and ${failures.length - MOST_FAILURES} more`] : [];
  const list = [...failures.slice(0, MOST_FAILURES), ...more].map((text) => make("li", {}, text));
  $("verdict").replaceChildren(make("b", {}, span(failed ? "bad" : "good", failed ? "FAILED" : "Passed")), ` ${name}`, ...when, make("ol", {}, ...list));
  Object.assign($("verdict"), { hidden: false, className: failed ? "failed" : "" });
  if (failed && place && !board.cursor && !hasMoment) show();
});
