// A line for each channel, on which to play the vehicle.

import { board, on, send } from "./board.js";
import { $, make } from "./dom.js";

function form([name, { kind, messages = [] }]) {
  const example = kind === "serial" ? "DIM 30\\n" : messages.length ? "MESSAGE SIGNAL=VALUE" : "100 01 3C every 10ms";
  const input = make("input", { id: `send-${name}`, placeholder: example, autocomplete: "off", required: true });
  const names = make("datalist", { id: `messages-${name}` }, ...messages.map((each) => make("option", { value: each.name })));
  input.setAttribute("list", names.id);
  const onsubmit = (event) => {
    event.preventDefault();
    send("say", { channel: name, line: input.value });
  };
  return make("form", { className: "bar", onsubmit }, make("label", { htmlFor: input.id }, name), input, names, make("button", {}, "Send"));
}

on("description", () => $("channels").replaceChildren(...Object.entries(board.description.channels ?? {}).map(form)));
