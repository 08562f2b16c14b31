// The controller: its picture, mode, commands and errors.

import { board, looksOf, on, send, system } from "./board.js";
import { $, make } from "./dom.js";
import { drawPreview } from "./preview.js";

const controller = () => system().find((chip) => board.chips[chip].picture);
const command = (line) => send("cmd", { chip: controller(), line });

on("select", () => {
  $("controller-box").hidden = !controller();
  if (!controller()) return;
  $("controller-title").textContent = board.live ? "Controller" : "Controller, at the end";
  const { buttons, commands, example, error_list } = looksOf(controller());
  const offered = buttons.filter(({ product }) => !product || product === board.chips[controller()].picture.product);
  const button = (each) => make("button", { value: each.pressed_in, onclick: () => command(each.command) }, each.words);
  $("modes").replaceChildren(...offered.map(button));
  $("commands").replaceChildren(...commands.map((value) => make("option", { value })));
  $("line").placeholder = example;
  $("errors-title").textContent = error_list;
});

on("select chips", () => {
  if (!controller()) return;
  const { state, errors, picture } = board.chips[controller()];
  for (const button of $("modes").children) button.ariaPressed = [state, picture.source].includes(button.value);

  const lines = errors.map(({ text, source }) => make("li", { className: "bad", title: source }, text));
  $("errors").replaceChildren(...(lines.length ? lines : [make("li", { className: "quiet" }, "Empty")]));

  const parked = system().some((chip) => looksOf(chip).is_dmd && board.chips[chip].state !== "ACTIVE");
  const dark = parked || picture.source === "NONE";
  drawPreview($("preview"), dark ? null : picture);
  const source = picture.source.toLowerCase().replace("_", " ") + (picture.held ? ", held," : "");
  const shown = parked ? "the DMD is parked" : dark ? "the light is off" : `${source} at ${Math.round(picture.brightness)} %`;
  $("caption").textContent = `Illustration: ${shown}`;
});

$("command").onsubmit = (event) => {
  event.preventDefault();
  command($("line").value.replace(/^\s*(dlpemu\s+)?cmd\s+\S+\s/, "")); // it may be pasted from a shell
};
