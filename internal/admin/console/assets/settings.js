// A bucket's access, versioning and lifecycle.

import { setVersioning } from "./buckets.js";
import { h, show } from "./dom.js";
import { ask, choice, field, form } from "./forms.js";
import { lifecycle } from "./lifecycle.js";
import { getSetting, rootOf, s3, setSetting } from "./s3.js";
import { badge, button, card, failure, heading, link, name, notify } from "./widgets.js";
import { text } from "./xml.js";

/** @param {import("./main.js").Visit} visit */
export async function settingsPage({ view, parameters, reload }) {
  const bucket = parameters.get("bucket") ?? "";
  const saved = () => {
    notify("Saved.");
    reload();
  };
  // A key may have the right to one setting and not to another.
  const [forAccess, forVersioning, forLifecycle] = await Promise.all([access, versioning, lifecycle].map((part) => part(bucket, saved).catch(failure)));
  const slash = () => h("span", { class: "slash" }, "/");
  show(view,
    heading([h("a", { href: link("buckets") }, "Buckets"), slash(), h("a", { href: link("objects", { bucket }) }, name(bucket)), slash(), "Settings"],
      button("Delete bucket", () => confirmDelete(bucket), "danger")),
    card("Access", forAccess), card("Versioning", forVersioning), card("Lifecycle", forLifecycle));
}

/** @param {string} bucket */
function publicReadPolicy(bucket) {
  const statement = { Effect: "Allow", Principal: "*", Action: "s3:GetObject", Resource: `arn:aws:s3:::${bucket}/*` };
  return JSON.stringify({ Version: "2012-10-17", Statement: [statement] }, null, 2);
}

/** @param {string} bucket */
async function isPublic(bucket) {
  return text(rootOf(await s3("GET", { bucket, query: { policyStatus: "" } })), "IsPublic") === "true";
}

/**
 * Takes away the grants to everybody, and leaves those to accounts.
 * @param {string} bucket
 */
async function closeACL(bucket) {
  const acl = rootOf(await s3("GET", { bucket, query: { acl: "" } }));
  const open = [...acl.querySelectorAll("Grant")].filter((grant) => /\/(All|Authenticated)Users$/.test(text(grant, "URI")));
  for (const grant of open) grant.remove();
  if (open.length > 0) await setSetting(bucket, "acl", acl);
}

/** @param {string} bucket @param {() => void} saved @returns {Promise<import("./dom.js").Child>} */
async function access(bucket, saved) {
  const load = async () => (await getSetting(bucket, "policy", "NoSuchBucketPolicy"))?.responseText ?? "";
  const [shown, open] = await Promise.all([load(), isPublic(bucket)]);
  const current = shown === publicReadPolicy(bucket) ? "public" : shown !== "" ? "custom" : open ? "" : "private";
  const option = (/** @type {string} */ value, /** @type {string} */ label, /** @type {string} */ hint) =>
    choice(label, { type: "radio", name: "mode", value, required: true, checked: value === current }, hint);
  return form({
    body: [
      open && h("p", {}, badge("public", "warn"), ` Its ${shown === "" ? "ACL" : "policy or ACL"} admits people who have no key.`),
      option("private", "Private", "No policy and no public ACL. An object with an ACL of its own keeps that."),
      option("public", "Public downloads", "Anyone can download an object whose name they know, but cannot list or write."),
      option("custom", "Custom policy", current === "custom" ? "Either choice above replaces this one." : "An S3 bucket policy."),
      h("div", { class: "policy" }, field("Policy", h("textarea", { name: "policy", rows: 13, spellcheck: "false", placeholder: publicReadPolicy(bucket) }, shown))),
    ],
    action: "Save access",
    submit: async ({ mode, policy }) => {
      if ((await load()) !== shown) throw new Error("The policy has changed since this page was opened. Reload it.");
      await setSetting(bucket, "policy", { public: publicReadPolicy(bucket), custom: policy }[mode] ?? null);
      if (mode !== "custom") await closeACL(bucket);
      saved();
    },
  });
}

/** @param {string} bucket @param {() => void} saved @returns {Promise<import("./dom.js").Child>} */
async function versioning(bucket, saved) {
  const status = text(rootOf(await s3("GET", { bucket, query: { versioning: "" } })), "Status");
  const on = status === "Enabled";
  return form({
    body: h("p", {}, badge(on ? "on" : status ? "suspended" : "off", on ? "good" : "plain"), " ",
      on ? "What is overwritten or deleted is kept as an old version." : "What is overwritten or deleted from now on is gone."),
    action: on ? "Suspend versioning" : "Turn versioning on",
    submit: () => setVersioning(bucket, on ? "Suspended" : "Enabled").then(saved),
  });
}

/** @param {string} bucket */
function confirmDelete(bucket) {
  ask("Delete this bucket?", {
    body: [h("p", {}, name(bucket)), h("p", {}, "It must be empty, of old versions too.")],
    action: "Delete", danger: true,
    submit: async () => {
      await s3("DELETE", { bucket });
      location.hash = link("buckets");
    },
  });
}
