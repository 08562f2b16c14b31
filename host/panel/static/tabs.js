// The tabs under the timeline. Only the open one is drawn.

import { board, on, send } from "./board.js";
import { $ } from "./dom.js";

const TYPING_MS = 200;
const tabs = [...$("tabs").children];
const views = {};
let open = "log";

// `build` runs when the tab opens, or the chip or the filter changes; `refresh` after it and on `topics`.
export function tab(name, topics, build, refresh = () => {}) {
  views[name] = () => {
    build();
    refresh();
  };
  on(topics, () => open === name && board.ready && refresh());
}

let searched = "", searching;
function search(text) {
  clearTimeout(searching);
  if (text !== searched) searching = setTimeout(() => send("search", { text: (searched = text) }), TYPING_MS);
}

// A filter looks through every chip. Without one, a tab has the selected chip's.
export const isListed = (owner) => owner === board.selected || Boolean($("filter").value.trim());

export function rebuild() {
  for (const button of tabs) {
    const name = button.getAttribute("aria-controls");
    button.ariaSelected = name === open;
    button.tabIndex = name === open ? 0 : -1;
    $(name).hidden = name !== open;
  }
  $("everything-box").hidden = open !== "log";
  const when = board.live || open === "signals" ? "" : ", at the end";
  const isOfAll = ["log", "findings"].includes(open) || !board.selected;
  const whose = open !== "registers" && $("filter").value.trim() ? "every chip" : `${board.selected} (${board.chips[board.selected]?.part})`;
  $("subject").textContent = isOfAll ? "" : `of ${whose}${when}`;
  search(open === "log" ? $("filter").value.trim() : "");
  views[open]();
}

export function openTab(name) {
  open = name;
  $("filter").value = "";
  rebuild();
}

tabs.forEach((button) => {
  button.onclick = () => openTab(button.getAttribute("aria-controls"));
  button.onkeydown = ({ key }) => {
    const offered = tabs.filter(({ hidden }) => !hidden);
    const next = offered.at((offered.indexOf(button) + ({ ArrowLeft: -1, ArrowRight: 1 }[key] ?? 0)) % offered.length);
    if (next === button) return;
    next.focus();
    next.click();
  };
});

$("filter").oninput = $("everything").onchange = rebuild;
on("select", rebuild);
