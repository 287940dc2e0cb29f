// The dialogs that share and delete objects.

import { Refusal, call } from "./api.js";
import { h, show } from "./dom.js";
import { count, time } from "./format.js";
import { ask, copyable, field, select, tell } from "./forms.js";
import { list, remove } from "./s3.js";
import { name } from "./widgets.js";

/** @typedef {import("./s3.js").Entry} Entry */

const deletesAtOnce = 6;

/** @param {string} bucket @param {Entry} entry */
export function share(bucket, { key, version }) {
  ask("Share a link", {
    body: [h("p", {}, name(key)), field("It works for", select("seconds", [["900", "15 minutes"], ["3600", "1 hour"], ["86400", "1 day"], ["604800", "1 week"]], "86400"))],
    action: "Create link",
    submit: async ({ seconds }) => {
      const { url, expires } = await call("POST", "share", { bucket, key, version, seconds: Number(seconds) });
      tell("Share a link", [
        h("p", {}, name(key)), copyable("Link", "link", url),
        h("small", {}, `Anyone who has it can download this until ${time(expires)}, for as long as your key can.`),
      ]);
    },
  });
}

/** @param {string} bucket @param {Entry} entry @param {boolean} versions Whether those are shown. @param {() => void} refresh */
export function confirmDelete(bucket, entry, versions, refresh) {
  const progress = h("small");
  const closed = new AbortController();
  const [title, consequence] = describeDelete(entry, versions);
  ask(title, {
    body: [h("p", {}, name(entry.key)), h("p", {}, consequence), progress],
    action: "Delete", danger: true,
    submit: () => (entry.kind === "folder" ? removeFolder(bucket, entry.key, versions, progress, closed.signal) : remove(bucket, entry))
      .catch(explain).finally(refresh),
  }).addEventListener("close", () => closed.abort());
}

/** @param {unknown} error */
function explain(error) {
  const changed = error instanceof Refusal && error.code === "PreconditionFailed";
  throw changed ? new Error("An object has changed since it was listed, and is left. Close this, and look again.") : error;
}

/** @param {Entry} entry @param {boolean} versions */
function describeDelete({ kind }, versions) {
  const unlessKept = "This cannot be undone, unless the bucket keeps versions.";
  if (kind === "marker") return ["Delete this marker?", "If it is the newest, the version before it becomes current again."];
  if (kind === "object") return versions ? ["Delete this version?", "This cannot be undone."] : ["Delete this object?", unlessKept];
  return ["Delete this folder?", versions ? "Every version of everything in it is deleted. This cannot be undone." : `Everything in it is deleted. ${unlessKept}`];
}

/** @param {string} bucket @param {string} prefix @param {boolean} versions @param {Element} progress @param {AbortSignal} signal */
async function removeFolder(bucket, prefix, versions, progress, signal) {
  let deleted = 0;
  // Old versions go first, so that a delete which stops halfway has brought none of them back.
  for (const latestToo of versions ? [false, true] : [true]) {
    for await (const page of list(bucket, prefix, { versions, folders: false })) {
      const entries = page.entries.filter((entry) => latestToo || !entry.latest);
      while (entries.length > 0) {
        deleted += (await Promise.all(entries.splice(0, deletesAtOnce).map((entry) => remove(bucket, entry, signal)))).length;
        show(progress, `${count(deleted)} deleted`);
      }
    }
  }
}
