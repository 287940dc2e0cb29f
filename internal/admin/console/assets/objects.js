// Browses a bucket as if its keys were paths.

import { downloadURL } from "./api.js";
import { h, show } from "./dom.js";
import { bytes, time } from "./format.js";
import { ask, choice, field, input } from "./forms.js";
import { confirmDelete, share } from "./object_actions.js";
import { list, s3 } from "./s3.js";
import { badge, button, empty, failure, heading, link, name, notify, table } from "./widgets.js";

/**
 * @typedef {import("./s3.js").Entry} Entry
 * @typedef {{bucket: string, prefix: string, versions: boolean}} Place
 */

/** @param {import("./main.js").Visit} visit */
export async function objectsPage({ view, parameters, signal, uploads }) {
  /** @type {Place} */
  const place = { bucket: parameters.get("bucket") ?? "", prefix: parameters.get("prefix") ?? "", versions: parameters.has("versions") };
  const { bucket, prefix } = place;
  const listing = h("div");
  const search = input("search", { type: "search", placeholder: "Names that start with…", "aria-label": "Names that start with" });
  const refresh = () => {
    // A listing that is slow to come then fills a node that is no longer shown.
    const fresh = h("div", { class: "stack" });
    show(listing, fresh);
    return fillListing(fresh, place, search.value, refresh).catch((error) => show(fresh, failure(error)));
  };
  const send = (/** @type {File[]} */ files) =>
    files.length > 0 && uploads.add(files.map((file) => ({ bucket, key: prefix + (file.webkitRelativePath || file.name), file, replace: false })));

  search.addEventListener("input", refresh);
  uploads.addEventListener("idle", refresh, { signal });
  acceptDrops(view, send);
  show(view,
    heading(breadcrumbs(place),
      h("a", { class: "button", href: link("settings", { bucket }) }, "Settings"),
      button("New folder", () => newFolder(place)),
      filePicker("Upload folder", { webkitdirectory: true }, send),
      filePicker("Upload files", { multiple: true }, send)),
    h("div", { class: "toolbar" }, search, choice("Show versions", {
      name: "versions", checked: place.versions, onchange: () => location.replace(linkTo({ ...place, versions: !place.versions })),
    })),
    listing);
  await refresh();
}

/** @param {Place} place */
function linkTo({ bucket, prefix, versions }) {
  return link("objects", { bucket, ...(prefix && { prefix }), ...(versions && { versions: "" }) });
}

/** @param {Place} place */
function breadcrumbs(place) {
  const folders = place.prefix.split("/").slice(0, -1);
  const crumb = (/** @type {string} */ label, /** @type {string} */ prefix) =>
    [h("span", { class: "slash" }, "/"), prefix === place.prefix ? name(label) : h("a", { href: linkTo({ ...place, prefix }) }, name(label))];
  return [h("a", { href: link("buckets") }, "Buckets"), crumb(place.bucket, ""),
    folders.map((folder, i) => crumb(folder || "(no name)", `${folders.slice(0, i + 1).join("/")}/`))];
}

/** @param {string} label @param {{multiple?: boolean, webkitdirectory?: boolean}} attributes @param {(files: File[]) => void} send */
function filePicker(label, attributes, send) {
  const picker = h("input", { type: "file", hidden: true, ...attributes });
  picker.addEventListener("change", () => {
    send([...(picker.files ?? [])]);
    picker.value = "";
  });
  return [picker, button(label, () => picker.click(), attributes.multiple ? "primary" : "")];
}

/** @param {HTMLElement} view @param {(files: File[]) => void} send */
function acceptDrops(view, send) {
  view.addEventListener("dragover", (event) => event.preventDefault());
  view.addEventListener("drop", (event) => {
    event.preventDefault();
    if ([...(event.dataTransfer?.items ?? [])].some((item) => item.webkitGetAsEntry()?.isDirectory)) notify("To send a folder, use Upload folder.", "bad");
    else send([...(event.dataTransfer?.files ?? [])]);
  });
}

/** @param {Place} place */
function newFolder(place) {
  ask("New folder", {
    body: field("Name", input("folder", { required: true, pattern: "[^\\/]+" }), "It cannot have a slash."),
    action: "Create",
    submit: async ({ folder }) => {
      const prefix = `${place.prefix}${folder}/`;
      await s3("PUT", { bucket: place.bucket, key: prefix }, { headers: { "If-None-Match": "*" } }).catch((error) => {
        if (error.code !== "PreconditionFailed") throw error;
      });
      location.hash = linkTo({ ...place, prefix });
    },
  });
}

/** @param {Element} listing @param {Place} place @param {string} search @param {() => void} refresh */
async function fillListing(listing, place, search, refresh) {
  const pages = list(place.bucket, place.prefix + search, { versions: place.versions, folders: true });
  const titles = place.versions ? ["Name", "Version", "Size", "Modified", ""] : ["Name", "Size", "Modified", ""];
  /** @type {import("./dom.js").Child[][]} */
  const rows = [];
  const showMore = async () => {
    const { value: page } = await pages.next();
    if (!page) return refresh();
    // An empty object of a folder's own name is only what keeps the folder there.
    const entries = page.entries.filter((entry) => place.versions || entry.key !== place.prefix || entry.size > 0);
    rows.push(...entries.map((entry) => row(place, entry, refresh)));
    const nothing = search ? empty("No name starts with that", "Names are matched from their start, and case counts.") : empty("Nothing here yet", "Drop files here, or choose Upload files.");
    show(listing, rows.length > 0 ? table(titles, rows) : nothing, page.more && button("Show more", showMore));
  };
  await showMore();
}

/** @param {Place} place @param {Entry} entry @param {() => void} refresh */
function row(place, entry, refresh) {
  const { bucket } = place;
  const label = name(entry.key.slice(place.prefix.length) || "(this folder)");
  const version = entry.kind === "folder" ? "" : [
    h("code", { title: entry.version }, entry.version.slice(-8)), " ",
    entry.kind === "marker" ? badge("delete marker", "warn") : entry.latest && badge("current", "good"),
  ];
  return [
    entry.kind === "folder" ? h("a", { class: "folder", href: linkTo({ ...place, prefix: entry.key }) }, label) : h("span", { class: entry.latest ? "file" : "file old" }, label),
    ...(place.versions ? [version] : []),
    entry.kind === "object" && bytes(entry.size),
    entry.modified && time(entry.modified),
    [
      entry.kind === "object" && [
        h("a", { class: "button quiet", href: downloadURL(bucket, entry.key, entry.version), download: true }, "Download"),
        button("Share", () => share(bucket, entry), "quiet"),
      ],
      button("Delete", () => confirmDelete(bucket, entry, place.versions, refresh), "quiet danger"),
    ],
  ];
}
