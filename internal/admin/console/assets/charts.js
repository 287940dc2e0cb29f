// Draws the last minutes of requests.

import { h, svg } from "./dom.js";
import { bytes, count, duration } from "./format.js";
import { card } from "./widgets.js";

/**
 * @typedef {Record<"reads" | "writes" | "failures" | "received_bytes" | "sent_bytes" | "median_seconds" | "p99_seconds", number>} Second
 * @typedef {[label: string, field: keyof Second]} Line
 */

const height = 100;
// A legend gives the mean of so many seconds, since one alone jumps about.
const legendSeconds = 5;

/** @param {Second[]} seconds */
export function charts(seconds) {
  const busy = seconds.slice(-legendSeconds).filter((second) => second.reads + second.writes > 0);
  return [
    chart("Requests per second", seconds, seconds.slice(-legendSeconds), count, (peak) => roundUp(Math.max(peak, 10)),
      [["reads", "reads"], ["writes", "writes"], ["failed", "failures"]]),
    chart("Throughput", seconds, seconds.slice(-legendSeconds), (value) => `${bytes(value)}/s`, (peak) => 2 ** Math.ceil(Math.log2(Math.max(peak, 1 << 20))),
      [["out", "sent_bytes"], ["in", "received_bytes"]]),
    chart("Time to first byte", seconds, busy, duration, (peak) => roundUp(Math.max(peak, 0.01)),
      [["median", "median_seconds"], ["p99", "p99_seconds"]]),
  ];
}

/**
 * @param {string} title @param {Second[]} seconds @param {Second[]} latest
 * @param {(value: number) => string} format @param {(peak: number) => number} topFor @param {Line[]} lines
 */
function chart(title, seconds, latest, format, topFor, lines) {
  const top = topFor(Math.max(...lines.flatMap(([, field]) => seconds.map((second) => second[field]))));
  const width = seconds.length - 1;
  const plot = svg("svg", { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: "none", role: "img", "aria-label": title },
    svg("path", { class: "rule", d: [0, height / 2, height].map((y) => `M0 ${y}H${width}`).join("") }),
    lines.map(([, field], i) => svg("polyline", {
      class: `line${i}`, points: seconds.map((second, x) => `${x},${(height * (1 - second[field] / top)).toFixed(1)}`).join(" "),
    })).reverse());
  const legend = lines.map(([label, field], i) => h("li", { class: `line${i}` },
    `${label} `, h("b", {}, latest.length > 0 ? format(latest.reduce((sum, second) => sum + second[field], 0) / latest.length) : "–")));
  return card(title, h("small", {}, format(top)), plot, h("ul", { class: "legend" }, legend));
}

/**
 * Returns 1, 2 or 5 times a power of ten.
 * @param {number} value
 */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 5].find((step) => step * power >= value) ?? 10);
}
