import { call, session } from "./api.js";
import { h, show } from "./dom.js";
import { bytes, count, time } from "./format.js";
import { ask, choice, field, form, input } from "./forms.js";
import { getSetting, rootOf, s3, setSetting } from "./s3.js";
import { button, card, empty, failure, heading, link, name, table } from "./widgets.js";
import { element, text } from "./xml.js";

/** @typedef {{name: string, owner: string, created: string, bytes: number, objects: number, quota_bytes: number}} Bucket */

/** @param {import("./main.js").Visit} visit */
export async function bucketsPage({ view }) {
  show(view, heading("Buckets", button("Create bucket", create, "primary")));
  try {
    const [titles, rows] = session()?.root ? await withUsage() : await plain();
    view.append(rows.length > 0 ? table(titles, rows) : empty("No buckets yet", "Create one here, or with any S3 client at ", h("code", {}, session()?.endpoint), "."));
  } catch (error) {
    // A key's policy may admit it to a bucket, and not to the list.
    view.append(failure(error), card("Open a bucket by name", form({
      body: field("Bucket", input("bucket", { required: true })), action: "Open", submit: async ({ bucket }) => browse(bucket.trim()),
    })));
  }
}

/** @typedef {Promise<[titles: string[], rows: import("./dom.js").Child[][]]>} Listing */

/** @returns {Listing} */
async function withUsage() {
  /** @type {Bucket[]} */
  const buckets = await call("GET", "admin/v1/buckets");
  return [["Name", "Owner", "Objects", "Size", "Created", ""], buckets.map((bucket) => row(bucket.name,
    name(bucket.owner), count(bucket.objects), bytes(bucket.bytes) + (bucket.quota_bytes ? ` of ${bytes(bucket.quota_bytes)}` : ""), time(bucket.created)))];
}

/** @returns {Listing} */
async function plain() {
  const buckets = [...rootOf(await s3("GET", {})).querySelectorAll("Bucket")];
  return [["Name", "Created", ""], buckets.map((bucket) => row(text(bucket, "Name"), time(text(bucket, "CreationDate"))))];
}

/** @param {string} bucket @param {import("./dom.js").Child[]} cells */
function row(bucket, ...cells) {
  return [h("a", { href: link("objects", { bucket }) }, name(bucket)), ...cells, h("a", { class: "button quiet", href: link("settings", { bucket }) }, "Settings")];
}

/** @param {string} bucket */
function browse(bucket) {
  location.hash = link("objects", { bucket });
}

function create() {
  ask("Create a bucket", {
    body: [
      field("Name", input("bucket", { required: true }), "3 to 63 lower-case letters, digits, hyphens and dots. It starts out private."),
      choice("Keep versions", { name: "versions" }, "What is overwritten or deleted can be brought back."),
      choice("Allow object lock", { name: "lock" }, "Clients can make versions undeletable for a time. It keeps versions for good."),
    ],
    action: "Create",
    submit: async (values) => {
      const bucket = values.bucket.trim();
      // S3 answers 200 for a bucket that is there already.
      if (await getSetting(bucket, "location").catch(() => null)) throw new Error("A bucket of this name exists.");
      await s3("PUT", { bucket }, { headers: values.lock ? { "x-amz-bucket-object-lock-enabled": "true" } : {} });
      if (values.versions) await setVersioning(bucket, "Enabled");
      browse(bucket);
    },
  });
}

/** @param {string} bucket @param {"Enabled" | "Suspended"} status */
export function setVersioning(bucket, status) {
  return setSetting(bucket, "versioning", element("VersioningConfiguration", element("Status", status)));
}
