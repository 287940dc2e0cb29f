// What the pages about the cluster share.

import { call } from "./api.js";
import { h, update } from "./dom.js";
import { bytes, count, duration, sentence } from "./format.js";
import { card, failure, prose } from "./widgets.js";

/**
 * The parts of `flatstore status --json` that are shown.
 * @typedef {{id: string, state: string, site: string, rack: string, host: string, address: string, path: string,
 *   rows: number, tracts: number, used_bytes: number, free_bytes: number}} Disk
 * @typedef {{bytes_left: number, bytes_per_second: number, seconds_left: number | null}} Progress
 * @typedef {{logical_bytes: number, physical_bytes: number, dead_bytes: number, replication_factor: number}} Tier
 * @typedef {{health: "ok" | "degraded" | "unavailable", notes: string[], leader: string, replicas: number, survives: string,
 *   rows: number, rows_degraded: number, rows_moving: number, repair: Progress, rebalance: Progress,
 *   counted: boolean, objects: number, object_bytes: number, hot: Tier, warm: Tier, warm_code: string, warm_note: string, disks: Disk[]}} Status
 */

/**
 * Keeps a part of the page up to date, while it can be seen. What cannot be had is taken down, so that nothing stale passes for live.
 * @param {Element} part @param {string} route @param {AbortSignal} signal @param {(answer: any) => import("./dom.js").Child} draw
 */
export async function watch(part, route, signal, draw) {
  while (!signal.aborted) {
    const began = performance.now();
    const late = setTimeout(() => update(part, failure("The server is slow to answer. The cluster may be out of its reach.")), 8000);
    update(part, await call("GET", `admin/v1/${route}`).then(draw, failure));
    clearTimeout(late);
    // A large cluster's status is work, so it is asked for less often.
    await new Promise((resume) => setTimeout(resume, Math.min(1000 + 4 * (performance.now() - began), 10_000)));
    if (document.hidden) await new Promise((resume) => document.addEventListener("visibilitychange", resume, { once: true }));
  }
}

/** @param {Disk} disk */
export function inService(disk) {
  return disk.state !== "lost" && disk.state !== "drained";
}

/** @param {Disk} disk */
export function isUp(disk) {
  return disk.state === "up" || disk.state === "draining";
}

/** @param {number} used @param {number} free */
export function fullness(used, free) {
  const share = used / (used + free || 1);
  return h("progress", { value: share.toFixed(3), class: share > 0.95 ? "bad" : share > 0.85 && "warn", "aria-label": "space in use" });
}

/** @param {Status} status */
export function healthBanner({ health, notes }) {
  const [tone, title, meaning] = {
    ok: ["good", "Healthy", "All data has all its copies."],
    degraded: ["warn", "Degraded", "All data can be read, but a copy or a server is missing."],
    unavailable: ["bad", "Unavailable", "Some requests cannot be served."],
  }[health];
  return h("section", { class: `banner health ${tone}`, role: "status" },
    h("p", {}, h("strong", {}, title), meaning),
    notes.length > 0 && h("ul", {}, notes.map((note) => h("li", {}, prose(sentence(note))))));
}

/** @param {Status} status */
export function copying(status) {
  return h("div", { class: "grid" },
    progressCard("Repair", status.repair, status.rows_degraded, status.rows, "are whole", "Waiting for a disk to return or be replaced"),
    progressCard("Rebalance", status.rebalance, status.rows_moving, status.rows, "are in place", "Starting"));
}

/** @param {string} title @param {Progress} progress @param {number} rowsLeft @param {number} rows @param {string} goal @param {string} idle */
function progressCard(title, progress, rowsLeft, rows, goal, idle) {
  const pace = progress.seconds_left === null ? "" : `, at ${bytes(progress.bytes_per_second)}/s: about ${duration(progress.seconds_left)}`;
  return rowsLeft > 0 && card(title,
    h("p", { class: "figure" }, progress.bytes_left > 0 ? `${bytes(progress.bytes_left)} left` : `${count(rowsLeft)} rows left`),
    h("progress", { max: rows, value: rows - rowsLeft, "aria-label": title }),
    h("small", {}, `${count(rows - rowsLeft)} of ${count(rows)} rows ${goal}`, progress.bytes_left > 0 ? pace : `. ${idle}.`));
}
