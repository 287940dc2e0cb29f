// The parts that every page is made of.

import { h } from "./dom.js";
import { sentence, visible } from "./format.js";

/** @typedef {import("./dom.js").Child} Child */

/** @param {unknown} error */
export function messageOf(error) {
  return sentence(error instanceof Error ? error.message : String(error));
}

/**
 * Shows text that a user chose.
 * @param {string} text
 */
export function name(text) {
  return h("bdi", { class: "name" }, visible(text));
}

/**
 * Shows a server's note, in which commands stand between backticks.
 * @param {string} note
 */
export function prose(note) {
  return visible(note).split("`").map((part, i) => (i % 2 ? h("code", {}, part) : part));
}

/** @param {string} page @param {Record<string, string>} [parameters] */
export function link(page, parameters) {
  return parameters ? `#/${page}?${new URLSearchParams(parameters)}` : `#/${page}`;
}

/**
 * If the action fails, that is told of in the tray.
 * @param {string} label @param {() => unknown} action @param {"" | "primary" | "danger" | "quiet" | "quiet danger"} [kind]
 */
export function button(label, action, kind = "") {
  const onclick = async () => {
    try {
      await action();
    } catch (error) {
      notify(messageOf(error), "bad");
    }
  };
  return h("button", { type: "button", class: kind || undefined, "data-action": label, onclick }, label);
}

/** @param {Element} panel */
export function toTray(panel) {
  document.getElementById("tray")?.append(panel);
}

/** @param {string} message @param {"good" | "bad"} [tone] */
export function notify(message, tone = "good") {
  const toast = h("p", { class: `toast ${tone}` }, visible(message));
  document.querySelector(".toast")?.remove();
  toTray(toast);
  setTimeout(() => toast.remove(), tone === "good" ? 4000 : 10_000);
}

/** @param {string} label @param {"good" | "warn" | "bad" | "plain"} [tone] */
export function badge(label, tone = "plain") {
  return h("span", { class: `badge ${tone}` }, label);
}

/** @param {Child} title @param {Child[]} actions */
export function heading(title, ...actions) {
  return h("header", { class: "heading" }, h("h1", {}, title), h("div", { class: "actions" }, actions));
}

/** @param {string} title @param {Child[]} children */
export function card(title, ...children) {
  return h("section", { class: "card" }, h("h2", {}, title), children);
}

/** @param {string} title @param {Child[]} advice */
export function empty(title, ...advice) {
  return h("div", { class: "empty" }, h("h2", {}, title), h("p", {}, advice));
}

/** @param {unknown} error */
export function failure(error) {
  return h("p", { class: "banner bad", role: "alert" }, messageOf(error));
}

/**
 * On a narrow screen each row becomes a block, whose cells carry their column's title.
 * @param {string[]} titles An empty one is that of the buttons.
 * @param {Child[][]} rows
 */
export function table(titles, rows) {
  return h("table", {},
    h("thead", {}, h("tr", {}, titles.map((title) => h("th", { scope: "col" }, title)))),
    h("tbody", {}, rows.map((cells) => h("tr", {},
      cells.map((cell, i) => h("td", titles[i] ? { "data-title": titles[i] } : { class: "buttons" }, cell))))));
}

/** @param {[string, Child][]} pairs */
export function facts(pairs) {
  return h("dl", {}, pairs.map(([term, value]) => [h("dt", {}, term), h("dd", {}, value)]));
}
