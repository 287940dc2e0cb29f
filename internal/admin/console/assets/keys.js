// Issues and revokes keys, and adds the accounts that they act for.

import { call, session } from "./api.js";
import { h, show } from "./dom.js";
import { time } from "./format.js";
import { ask, choice, copyable, field, input, select, tell } from "./forms.js";
import { badge, button, empty, heading, name, notify, table } from "./widgets.js";

/**
 * @typedef {{access_key: string, account: string, bucket?: string, read_only: boolean, policy?: object,
 *   created: string, expires?: string, expired: boolean}} Key
 */

/** @param {import("./main.js").Visit} visit */
export async function keysPage({ view, reload }) {
  show(view, heading("Keys", button("Add account", addAccount), button("Create key", () => create(reload), "primary")));
  /** @type {Key[]} */
  const keys = await call("GET", "admin/v1/keys");
  view.append(keys.length === 0 ? empty("No keys yet", "Give each application a key of its own, and keep the root key for yourself.") :
    table(["Access key", "Account", "Limits", "Created", "Expires", ""], keys.map((key) => [
      h("code", {}, name(key.access_key)), name(key.account), limitsOf(key), time(key.created),
      key.expired ? badge("expired", "bad") : key.expires ? time(key.expires) : "never",
      button("Revoke", () => revoke(key, reload), "quiet danger"),
    ])));
}

/** @param {Key} key */
function limitsOf(key) {
  if (key.policy) return button("policy", () => tell("The key’s policy", h("pre", {}, JSON.stringify(key.policy, null, 2))), "quiet");
  return name([key.bucket && `bucket ${key.bucket}`, key.read_only && "read-only"].filter(Boolean).join(", ") || "none");
}

function addAccount() {
  ask("Add an account", {
    body: field("Name", input("account", { required: true }), "An account owns the buckets that its keys make. It is never removed or renamed."),
    action: "Add",
    submit: ({ account }) => call("POST", "admin/v1/accounts", { name: account.trim() }).then(() => notify(`Added the account ${account}.`)),
  });
}

/** @param {() => void} reload */
async function create(reload) {
  /** @type {{name: string}[]} */
  const accounts = await call("GET", "admin/v1/accounts");
  ask("Create a key", {
    body: [
      h("div", { class: "pair" },
        field("Account", select("account", accounts.map((account) => [account.name, account.name]))),
        field("Expires", select("days", [["", "never"], ["1", "in a day"], ["30", "in 30 days"], ["365", "in a year"]]))),
      field("Only this bucket", input("bucket", { placeholder: "all of the account’s" })),
      choice("Read-only", { name: "readOnly" }),
      h("details", {}, h("summary", {}, "Limit it by a policy instead"), field("IAM policy", h("textarea", { name: "policy", rows: 7, spellcheck: "false" }))),
    ],
    action: "Create",
    submit: async ({ account, days, bucket, readOnly, policy }) => {
      const expires = days ? new Date(Date.now() + Number(days) * 86_400_000) : undefined;
      reveal(await call("POST", "admin/v1/keys", { account, expires, bucket: bucket.trim(), read_only: Boolean(readOnly), policy: policy.trim() || undefined }));
      reload();
    },
  });
}

/** @param {Key & {secret_key: string, bucket_owner?: string}} key */
function reveal(key) {
  tell("The new key", [
    h("p", { class: "banner warn" }, "Copy the secret key now. It cannot be shown again."),
    copyable("Access key", "access", key.access_key), copyable("Secret key", "secret", key.secret_key), copyable("Endpoint", "endpoint", session()?.endpoint ?? ""),
    key.bucket_owner && key.bucket_owner !== key.account &&
      h("p", { class: "warn" }, `That bucket belongs to ${key.bucket_owner}, so this key can do there only what its policy or ACL grants to ${key.account}.`),
  ]);
}

/** @param {Key} key @param {() => void} reload */
function revoke({ access_key }, reload) {
  ask("Revoke this key?", {
    body: [h("p", {}, h("code", {}, name(access_key))), h("p", {}, "It stops working at once, and so do the links that it has signed.")],
    action: "Revoke", danger: true,
    submit: () => call("POST", "admin/v1/keys/revoke", { access_key }).then(reload),
  });
}
