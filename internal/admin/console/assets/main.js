// Chooses the page by the URL's fragment, and frames it.

import { logOut, session } from "./api.js";
import { bucketsPage } from "./buckets.js";
import { disksPage } from "./disks.js";
import { h, show } from "./dom.js";
import { keysPage } from "./keys.js";
import { loginPage } from "./login.js";
import { objectsPage } from "./objects.js";
import { overviewPage } from "./overview.js";
import { settingsPage } from "./settings.js";
import { Uploads } from "./uploads.js";
import { button, failure, link, name } from "./widgets.js";

/**
 * @typedef {object} Visit
 * @property {HTMLElement} view
 * @property {URLSearchParams} parameters
 * @property {AbortSignal} signal Ends when the user leaves the page.
 * @property {() => void} reload
 * @property {Uploads} uploads
 */

/** @type {{path: string, tab: string, draw: (visit: Visit) => Promise<void>, root?: boolean}[]} */
const pages = [
  { path: "overview", tab: "Overview", draw: overviewPage, root: true },
  { path: "disks", tab: "Disks", draw: disksPage, root: true },
  { path: "buckets", tab: "Buckets", draw: bucketsPage },
  { path: "objects", tab: "Buckets", draw: objectsPage },
  { path: "settings", tab: "Buckets", draw: settingsPage },
  { path: "keys", tab: "Keys", draw: keysPage, root: true },
];

const app = /** @type {HTMLElement} */ (document.getElementById("app"));
const uploads = new Uploads();
let leaving = new AbortController();

function route() {
  leaving.abort();
  leaving = new AbortController();
  const user = session();
  if (!user) {
    uploads.clear();
    document.title = "Flatstore";
    return show(app, loginPage());
  }
  // This is for convenience. It is the server that refuses other keys.
  const allowed = pages.filter((page) => user.root || !page.root);
  const [path, query] = location.hash.slice(2).split("?");
  const page = allowed.find((page) => page.path === path) ?? allowed[0];
  const view = h("main", { class: page.path });
  document.title = `${page.tab} · Flatstore`;
  show(app, topBar(user, allowed, page.tab), view);
  page.draw({ view, parameters: new URLSearchParams(query), signal: leaving.signal, reload, uploads })
    .catch((error) => view.append(failure(error)));
}

function navigate() {
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  route();
}

function reload() {
  if (session()) route();
}

/** @param {import("./api.js").Session} user @param {typeof pages} allowed @param {string} current */
function topBar(user, allowed, current) {
  const tabs = allowed.filter((page) => page.path === page.tab.toLowerCase());
  return h("header", { class: "top" },
    h("span", { class: "brand", title: user.version }, h("img", { src: "/console/icon.svg", alt: "" }), "Flatstore"),
    h("nav", {}, tabs.map(({ path, tab }) => h("a", { href: link(path), "aria-current": tab === current && "page" }, tab))),
    h("span", { class: "user", title: user.access_key }, name(user.account), button("Log out", () => uploads.clear().then(logOut), "quiet")));
}

addEventListener("hashchange", navigate);
addEventListener("session", navigate);
addEventListener("storage", navigate);
addEventListener("beforeunload", (event) => uploads.busy && event.preventDefault());
route();
