// The queue of uploads, which goes on from page to page, and its panel.

import { Refusal } from "./api.js";
import { h, update } from "./dom.js";
import { bytes, count, plural } from "./format.js";
import { upload } from "./upload.js";
import { button, messageOf, name, toTray } from "./widgets.js";

const atOnce = 3;
const maxFailuresShown = 20;

/** @typedef {{bucket: string, key: string, file: File, replace: boolean}} Job */

/** Fires "idle" each time that the queue has been worked off. */
export class Uploads extends EventTarget {
  /** @type {Job[]} */
  #waiting = [];
  /** @type {Map<Job, number>} The bytes that each has sent. */
  #running = new Map();
  /** @type {{job: Job, error: unknown}[]} */
  #failed = [];
  #done = 0;
  #canceller = new AbortController();
  #panel = h("section", { class: "card uploads" });

  get busy() {
    return this.#running.size > 0;
  }

  /** @param {Job[]} jobs */
  add(jobs) {
    // Replace must not reach back to what the user has passed over.
    this.#failed = this.#failed.filter(({ error }) => !exists(error));
    this.#enqueue(jobs);
  }

  /** @param {Job[]} jobs */
  #enqueue(jobs) {
    this.#waiting = this.#waiting.concat(jobs);
    toTray(this.#panel);
    this.#advance();
  }

  /** Cancels what is left, and closes the panel. It is done once their parts have been given up. */
  async clear() {
    this.#canceller.abort();
    this.#canceller = new AbortController();
    this.#waiting = [];
    this.#failed = [];
    this.#done = 0;
    this.#panel.remove();
    if (this.busy) await new Promise((resolve) => this.addEventListener("idle", resolve, { once: true }));
  }

  #advance() {
    for (const job of this.#waiting.splice(0, atOnce - this.#running.size)) this.#run(job);
    if (!this.busy) this.dispatchEvent(new Event("idle"));
    this.#draw();
  }

  /** @param {Job} job */
  async #run(job) {
    const { signal } = this.#canceller;
    const onprogress = (/** @type {number} */ sent) => {
      this.#running.set(job, sent);
      this.#draw();
    };
    this.#running.set(job, 0);
    try {
      await upload({ ...job, signal, onprogress });
      if (!signal.aborted) this.#done++;
    } catch (error) {
      if (!signal.aborted) this.#failed.push({ job, error });
    }
    this.#running.delete(job);
    this.#advance();
  }

  /** @param {boolean} replace Whether to take those that exist, or the others. */
  #retry(replace) {
    const again = this.#failed.filter(({ error }) => exists(error) === replace);
    this.#failed = this.#failed.filter(({ error }) => exists(error) !== replace);
    this.#enqueue(again.map(({ job }) => ({ ...job, replace: job.replace || replace })));
  }

  #draw() {
    const failed = this.#failed;
    const existing = failed.filter(({ error }) => exists(error)).length;
    const total = this.#done + failed.length + this.#running.size + this.#waiting.length;
    update(this.#panel,
      h("header", {},
        h("h2", {}, `${count(this.#done)} of ${plural(total, "file")} uploaded`),
        button(this.busy ? "Cancel" : "Close", () => this.clear(), "quiet")),
      h("ul", {},
        [...this.#running].map(([job, sent]) => h("li", {},
          name(job.key), h("progress", { max: job.file.size || 1, value: sent }), h("small", {}, `${bytes(sent)} of ${bytes(job.file.size)}`))),
        failed.slice(0, maxFailuresShown).map(({ job, error }) => h("li", {},
          name(`${job.bucket}/${job.key}`), h("small", { class: "bad" }, exists(error) ? "An object of this name exists." : messageOf(error)))),
        failed.length > maxFailuresShown && h("li", {}, `and ${count(failed.length - maxFailuresShown)} more`)),
      h("footer", {},
        existing > 0 && button(`Replace ${plural(existing, "object")}`, () => this.#retry(true), "danger"),
        existing < failed.length && button("Try again", () => this.#retry(false))));
  }
}

/** @param {unknown} error */
function exists(error) {
  return error instanceof Refusal && error.code === "PreconditionFailed";
}
