import { charts } from "./charts.js";
import { h, show } from "./dom.js";
import { bytes, count, sentence } from "./format.js";
import { copying, fullness, healthBanner, inService, isUp, watch } from "./status.js";
import { card, link, prose } from "./widgets.js";

/** @typedef {import("./status.js").Status} Status */

/** @param {import("./main.js").Visit} visit */
export async function overviewPage({ view, signal }) {
  const cluster = h("div", { class: "stack" });
  const requests = h("div", { class: "grid charts" });
  show(view, cluster, h("h2", { class: "section" }, "Requests", h("small", {}, "this gateway, last five minutes")), requests);
  await Promise.all([watch(cluster, "status", signal, summary), watch(requests, "traffic", signal, charts)]);
}

/** @param {Status} status */
function summary(status) {
  return [healthBanner(status), copying(status), status.counted && h("div", { class: "grid figures" },
    figure("Objects", count(status.objects), `${bytes(status.object_bytes)} in all`), space(status), disks(status),
    hot(status), warm(status), saving(status))];
}

/** @param {string} title @param {import("./dom.js").Child} value @param {import("./dom.js").Child} detail @param {Element} [bar] */
function figure(title, value, detail, bar) {
  return card(title, h("p", { class: "figure" }, value), bar, h("small", {}, detail));
}

/** @param {Status} status */
function space(status) {
  const up = status.disks.filter(isUp);
  const used = up.reduce((sum, disk) => sum + disk.used_bytes, 0);
  const free = up.reduce((sum, disk) => sum + disk.free_bytes, 0);
  const hostsOfFiles = up.filter((disk) => !disk.path.startsWith("/dev/")).map((disk) => disk.host);
  const room = new Set(hostsOfFiles).size < hostsOfFiles.length ? `At most ${bytes(free)} free: files may share their room` : `${bytes(free)} free, before copies`;
  return figure("Disk space", `${bytes(used)} used`, room, fullness(used, free));
}

/** @param {Status} status */
function disks(status) {
  const disks = status.disks.filter(inService);
  const survival = status.survives === "none"
    ? h("span", { class: "warn" }, "The loss of a disk would lose data")
    : `All data survives the loss of any one ${status.survives}`;
  return figure("Disks", h("a", { href: link("disks") }, `${disks.filter(isUp).length} of ${disks.length} up`), survival);
}

/** @param {import("./status.js").Tier} tier */
function onDisk(tier) {
  // Beside so little data, the factor would be that of the disks' own records.
  const factor = tier.logical_bytes >= 64 << 20 ? ` (${tier.replication_factor.toFixed(2)}×)` : "";
  return `${bytes(tier.physical_bytes)} on disk${factor}${tier.dead_bytes > 0 ? `, ${bytes(tier.dead_bytes)} yet to be freed` : ""}`;
}

/** @param {Status} status */
function hot({ hot, replicas }) {
  return figure("Hot tier", bytes(hot.logical_bytes), `${replicas === 1 ? "One copy" : `${replicas} copies`}: ${onDisk(hot)}`);
}

/** @param {Status} status */
function warm({ warm, warm_code, warm_note }) {
  const detail = warm_code ? `Code ${warm_code}: ${onDisk(warm)}` : prose(sentence(warm_note));
  return figure("Warm tier", bytes(warm.logical_bytes), detail);
}

/** @param {Status} status */
function saving({ warm, replicas }) {
  const asCopies = warm.logical_bytes * replicas;
  const saved = Math.max(0, asCopies - warm.physical_bytes);
  const detail = saved > 0 ? `${Math.round((100 * saved) / asCopies)}% less than the warm data would take as copies` : "Erasure coding saves space once data has cooled";
  return figure("Saving", bytes(saved), detail);
}
