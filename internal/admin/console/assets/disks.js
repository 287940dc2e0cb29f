// The map of sites, racks, hosts and disks.

import { call } from "./api.js";
import { h, show } from "./dom.js";
import { bytes, count, plural } from "./format.js";
import { ask, tell } from "./forms.js";
import { copying, fullness, healthBanner, inService, isUp, watch } from "./status.js";
import { badge, button, card, empty, facts, heading, name, notify } from "./widgets.js";

/** @typedef {import("./status.js").Disk} Disk */

/** @param {import("./main.js").Visit} visit */
export async function disksPage({ view, signal }) {
  const map = h("div", { class: "stack" });
  /** @type {Disk[]} */
  let latest = [];
  const inspect = (/** @type {string} */ id) => latest.filter((disk) => disk.id === id).forEach(describe);
  show(view, heading("Disks"), map);
  await watch(map, "status", signal, (/** @type {import("./status.js").Status} */ status) => {
    latest = status.disks;
    const gone = latest.filter((disk) => !inService(disk));
    return [
      healthBanner(status), copying(status),
      latest.length === 0 && status.leader !== "" && empty("No disk has joined", "Start ", h("code", {}, "flatstore tractserver"), " on a machine with disks."),
      h("div", { class: "map" }, groups(latest.filter(inService), ["site", "rack", "host"], inspect)),
      gone.length > 0 && card("No longer in use", h("div", { class: "tiles" }, gone.map((disk) => tile(disk, inspect)))),
    ];
  });
}

/**
 * Leaves out a level that no disk has a name at.
 * @param {Disk[]} disks @param {("site" | "rack" | "host")[]} levels @param {(id: string) => void} inspect
 * @returns {import("./dom.js").Child}
 */
function groups(disks, [level, ...below], inspect) {
  if (!level) return h("div", { class: "tiles" }, disks.map((disk) => tile(disk, inspect)));
  const names = [...new Set(disks.map((disk) => disk[level]))].sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  if (names.join("") === "") return groups(disks, below, inspect);
  return names.map((place) => {
    const within = disks.filter((disk) => disk[level] === place);
    const down = within.filter((disk) => !isUp(disk)).length;
    return h("section", { class: `place ${level}` },
      h("h2", {}, h("small", {}, level), name(place || "unnamed"),
        down > 0 ? h("small", { class: "bad" }, `${down} of ${within.length} down`) : h("small", {}, plural(within.length, "disk"))),
      h("div", { class: "map" }, groups(within, below, inspect)));
  });
}

/** @param {Disk} disk */
function stateOf({ state }) {
  return badge(state, state === "up" ? "good" : state === "away" || state === "failed" ? "bad" : state === "draining" ? "warn" : "plain");
}

/** @param {Disk} disk @param {(id: string) => void} inspect */
function tile(disk, inspect) {
  const size = disk.used_bytes + disk.free_bytes;
  return h("button", { type: "button", class: `tile ${disk.state}`, "data-disk": disk.id, title: disk.path, onclick: () => inspect(disk.id) },
    h("span", {}, h("code", {}, disk.id.slice(0, 6)), stateOf(disk)),
    inService(disk) && fullness(disk.used_bytes, disk.free_bytes),
    h("small", {}, inService(disk) && size > 0 ? `${bytes(disk.used_bytes)} of ${bytes(size)}` : name(disk.host)));
}

/** @param {Disk} disk */
function describe(disk) {
  /** @param {string} action @param {string} kind @param {string} consequence @param {boolean} [danger] */
  const order = (action, kind, consequence, danger) => button(action, () => {
    dialog.close();
    ask(`${action} disk ${disk.id.slice(0, 6)}?`, {
      body: h("p", {}, consequence), action, danger,
      submit: () => call("POST", `admin/v1/command?${new URLSearchParams({ kind, argument: disk.id })}`).then(() => notify("The cluster has taken the order.")),
    });
  }, danger ? "danger" : "");
  const dialog = tell(["Disk ", h("code", {}, disk.id)], facts([
    ["State", stateOf(disk)],
    ["Place", name([disk.site, disk.rack, disk.host].filter(Boolean).join(" / "))],
    ["Path", name(disk.path || "–")],
    ["Server", name(disk.address || "this process")],
    ["Space", `${bytes(disk.used_bytes)} used, ${bytes(disk.free_bytes)} free`],
    ["Holds", `${plural(disk.tracts, "tract")}, in ${count(disk.rows)} rows`],
  ]),
  disk.state === "up" && order("Drain", "drain", "Its data moves to the other disks, and clients notice nothing. Remove it once it is drained."),
  ["draining", "drained"].includes(disk.state) && order("Undrain", "undrain", "It takes its share of the data again."),
  ["away", "failed"].includes(disk.state) &&
    order("Give up", "lose", "This is for good. Its data is rebuilt on the other disks now, and whatever only it held is lost.", true));
}
