// Forms, and the dialogs that hold them.

import { h, show } from "./dom.js";
import { button, messageOf } from "./widgets.js";

/**
 * @typedef {import("./dom.js").Child} Child
 * @typedef {(values: Record<string, string>) => Promise<unknown>} Submit A box that is not ticked has no value.
 */

/** @param {string} label @param {HTMLElement} control @param {Child} [hint] */
export function field(label, control, hint) {
  return h("label", { class: "field" }, h("span", {}, label), control, hint && h("small", {}, hint));
}

/** @param {string} name @param {import("./dom.js").Attributes} [attributes] */
export function input(name, attributes) {
  return h("input", { name, autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...attributes });
}

/** @param {string} name @param {[value: string, label: string][]} options @param {string} [chosen] */
export function select(name, options, chosen) {
  return h("select", { name }, options.map(([value, label]) => h("option", { value, selected: value === chosen }, label)));
}

/** @param {string} label @param {import("./dom.js").Attributes} attributes @param {Child} [hint] */
export function choice(label, attributes, hint) {
  return h("label", { class: "choice" }, h("input", { type: "checkbox", ...attributes }), h("span", {}, label, hint && h("small", {}, hint)));
}

/**
 * Shows text that is meant to be pasted elsewhere.
 * @param {string} label @param {string} name @param {string} value
 */
export function copyable(label, name, value) {
  const box = input(name, { value, readonly: true, class: "mono", "aria-label": label });
  const copy = button("Copy", async () => {
    box.select();
    // A page that came over plain HTTP has no clipboard object.
    if (navigator.clipboard) await navigator.clipboard.writeText(value);
    else if (!document.execCommand("copy")) return;
    copy.textContent = "Copied";
  });
  return h("div", { class: "field" }, h("span", {}, label), h("div", { class: "joined" }, box, copy));
}

/**
 * Keeps what was typed, and says why, if `submit` fails.
 * @param {{body: Child, action: string, danger?: boolean, submit: Submit, beside?: Child}} parts
 */
export function form({ body, action, danger, submit, beside }) {
  const problem = h("p", { class: "problem", role: "alert" });
  const send = h("button", { class: danger ? "danger" : "primary", "data-action": action }, action);
  const made = h("form", {}, body, problem, h("footer", {}, beside, send));
  made.addEventListener("submit", async (event) => {
    event.preventDefault();
    send.disabled = true;
    show(problem);
    try {
      await submit(Object.fromEntries([...new FormData(made)].map(([name, value]) => [name, String(value)])));
    } catch (error) {
      show(problem, messageOf(error));
    }
    send.disabled = false;
  });
  return made;
}

/** @param {Child} title @param {(close: () => void) => Child} content */
function open(title, content) {
  const dialog = h("dialog");
  dialog.addEventListener("close", () => dialog.remove());
  show(dialog, h("h2", {}, title), content(() => dialog.close()));
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/**
 * Opens a dialog that closes once `submit` has succeeded.
 * @param {Child} title @param {{body: Child, action: string, danger?: boolean, submit: Submit}} parts
 */
export function ask(title, parts) {
  return open(title, (close) => form({ ...parts, beside: button("Cancel", close), submit: (values) => parts.submit(values).then(close) }));
}

/** @param {Child} title @param {Child} body @param {Child[]} buttons */
export function tell(title, body, ...buttons) {
  return open(title, (close) => [body, h("footer", {}, buttons, button("Close", close, "primary"))]);
}
