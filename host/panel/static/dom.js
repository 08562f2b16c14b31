// Building the page. Whatever comes from the board goes in as text, never as markup.

export const $ = (id) => document.getElementById(id);

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

export const span = (className, text = "") => make("span", { className }, text);

// It acts as it is pressed, since on a busy board its row may be replaced before the click has ended.
export function momentButton(text, act, properties = {}) {
  const onclick = ({ detail }) => detail === 0 && act(); // by the keyboard
  return make("button", { className: "moment", onpointerdown: ({ button }) => button === 0 && act(), onclick, ...properties }, text);
}

export const row = (cells, className = "") =>
  make("tr", { className }, ...cells.map((cell) => make("td", {}, cell)));

export function table(headings, rows, whenEmpty) {
  if (!rows.length) return make("p", { className: "quiet" }, whenEmpty);
  const head = make("tr", {}, ...headings.map((text) => make("th", {}, text)));
  return make("table", {}, make("thead", {}, head), make("tbody", {}, ...rows));
}

// A box that follows the board, except while the user is typing in it. What was typed counts once the box is left.
export function editor(label, commit) {
  let shown = "";
  const input = make("input", { className: "value", ariaLabel: label, spellcheck: false });
  let typing = false;
  const revert = () => {
    typing = false;
    input.value = shown;
  };
  const finish = () => {
    if (typing && input.value.trim()) commit(input.value);
    revert();
  };
  input.oninput = () => (typing = true);
  input.onblur = finish;
  input.onkeydown = ({ key }) => {
    if (key === "Enter") finish();
    if (key === "Escape") revert();
  };
  input.show = (text, marked = false) => {
    shown = text;
    if (!typing && input.value !== text) input.value = text;
    input.classList.toggle("marked", marked);
  };
  return input;
}

export const matches = (text) =>
  $("filter").value.toLowerCase().split(/\s+/).every((word) => text.toLowerCase().includes(word));
