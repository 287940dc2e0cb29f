// Lists, adds and removes lifecycle rules. They are kept as XML, so that a rule
// which says more than the form can is saved again as it was.

import { h } from "./dom.js";
import { bytes, plural, visible } from "./format.js";
import { ask, choice, field, input } from "./forms.js";
import { getSetting, rootOf, setSetting } from "./s3.js";
import { badge, button, name, table } from "./widgets.js";
import { all, element, text } from "./xml.js";

const minimumSizeHeader = "x-amz-transition-default-minimum-object-size";

/** @param {string} bucket */
async function load(bucket) {
  const answer = await getSetting(bucket, "lifecycle", "NoSuchLifecycleConfiguration");
  return { rules: answer ? all(rootOf(answer), "Rule") : [], minimumSize: answer?.getResponseHeader(minimumSizeHeader) };
}

/**
 * Starts from the rules as they are now, since someone else may have changed them.
 * @param {string} bucket @param {(rules: Element[]) => Element[]} change
 */
async function edit(bucket, change) {
  const { rules, minimumSize } = await load(bucket);
  const changed = change(rules);
  await setSetting(bucket, "lifecycle", changed.length > 0 ? element("LifecycleConfiguration", ...changed) : null, minimumSize ? { [minimumSizeHeader]: minimumSize } : {});
}

/** @param {string} bucket @param {() => void} saved @returns {Promise<import("./dom.js").Child>} */
export async function lifecycle(bucket, saved) {
  const rows = (await load(bucket)).rules.map((rule) => [
    [name(scopeOf(rule)), text(rule, "Status") !== "Enabled" && [" ", badge("disabled")]],
    [...rule.children].flatMap(describeAction).map((action) => h("div", {}, visible(action))),
    button("Remove", () => ask("Remove this rule?", {
      body: h("p", {}, name(scopeOf(rule))), action: "Remove", danger: true,
      submit: () => edit(bucket, (rules) => rules.filter((other) => !other.isEqualNode(rule))).then(saved),
    }), "quiet danger"),
  ]);
  return [
    rows.length > 0 ? table(["Applies to", "Does", ""], rows) : h("p", {}, "No rules. Objects stay until they are deleted."),
    h("footer", {}, button("Add rule", () => addRule(bucket, saved), "primary")),
  ];
}

/** @param {Element} rule */
function scopeOf(rule) {
  const [prefix, above, below] = ["Prefix", "ObjectSizeGreaterThan", "ObjectSizeLessThan"].map((selector) => text(rule, selector));
  return [
    prefix ? `${prefix}…` : "All objects",
    ...[...rule.querySelectorAll("Tag")].map((tag) => `tagged ${text(tag, "Key")}=${text(tag, "Value")}`),
    above && `over ${bytes(Number(above))}`,
    below && `under ${bytes(Number(below))}`,
  ].filter(Boolean).join(", ");
}

/** @param {Element} action */
function describeAction(action) {
  const [days, date, spared] = ["Days, NoncurrentDays, DaysAfterInitiation", "Date", "NewerNoncurrentVersions"].map((selector) => text(action, selector));
  const when = (date ? `on ${date.slice(0, 10)}` : `after ${plural(Number(days), "day")}`) + (spared && `, but for the newest ${spared}`);
  switch (action.localName) {
    case "Expiration":
      if (days || date) return `Deletes objects ${when}`;
      return text(action, "ExpiredObjectDeleteMarker") === "true" ? "Removes delete markers that hide nothing" : [];
    case "Transition":
      return `Moves objects to the warm tier ${when}`;
    case "NoncurrentVersionExpiration":
      return `Deletes old versions ${when}`;
    case "NoncurrentVersionTransition":
      return `Moves old versions to the warm tier ${when}`;
    case "AbortIncompleteMultipartUpload":
      return `Aborts unfinished uploads ${when}`;
    default:
      return [];
  }
}

/** @param {string} bucket @param {() => void} saved */
function addRule(bucket, saved) {
  const days = (/** @type {string} */ label, /** @type {string} */ id, min = 1) => field(label, input(id, { type: "number", min, placeholder: "never" }));
  ask("Add a lifecycle rule", {
    body: [
      field("For names that start with", input("prefix", { placeholder: "anything" })),
      h("p", {}, "After how many days? The rule applies to the objects that are there already, too. Those under 128 KiB make no move by a rule."),
      h("div", { class: "pair" }, days("Move to the warm tier", "warm", 0), days("Delete objects", "expire"), days("Delete old versions", "old"), days("Abort unfinished uploads", "abort")),
      choice("Let it delete objects of any name", { name: "everything" }, "A rule that deletes objects needs this, or a start of their names."),
    ],
    action: "Add rule",
    submit: (values) => edit(bucket, (rules) => [...rules, ruleOf(values, rules.some((rule) => all(rule, "Prefix").length > 0))]).then(saved),
  });
}

/** @param {Record<string, string>} values @param {boolean} oldStyle All of a bucket's rules have a Filter, or none has. */
function ruleOf({ prefix, warm, expire, old, abort, everything }, oldStyle) {
  if (warm + expire + old + abort === "") throw new Error("Give at least one number of days.");
  if (expire !== "" && prefix === "" && !everything) throw new Error("This would delete every object in the bucket. Give a start of their names, or tick the box.");
  return element("Rule",
    element("Status", "Enabled"),
    oldStyle ? element("Prefix", prefix) : element("Filter", element("Prefix", prefix)),
    warm !== "" && element("Transition", element("Days", warm), element("StorageClass", "STANDARD_IA")),
    expire !== "" && element("Expiration", element("Days", expire)),
    old !== "" && element("NoncurrentVersionExpiration", element("NoncurrentDays", old)),
    abort !== "" && element("AbortIncompleteMultipartUpload", element("DaysAfterInitiation", abort)));
}
