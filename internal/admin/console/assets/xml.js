// Reads and writes S3's documents.

const namespace = "http://s3.amazonaws.com/doc/2006-03-01/";
const scratch = document.implementation.createDocument(namespace, "");

/** @param {string} name @param {(Element | string | false)[]} children */
export function element(name, ...children) {
  const made = scratch.createElementNS(namespace, name);
  for (const child of children) if (child !== false) made.append(child);
  return made;
}

/** @param {Element} parent @param {string[]} names */
export function all(parent, ...names) {
  return [...parent.children].filter((child) => names.includes(child.localName));
}

/**
 * Returns the text of the first element that a selector finds, or "".
 * @param {Element} parent @param {string} selector
 */
export function text(parent, selector) {
  return parent.querySelector(selector)?.textContent ?? "";
}

/** @param {Element} root */
export function serialize(root) {
  return new XMLSerializer().serializeToString(root);
}
