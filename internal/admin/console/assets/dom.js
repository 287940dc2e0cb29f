// Builds the page from nodes. Text is never parsed as markup, and the content
// security policy would not let it be.

/** @typedef {Node | string | number | false | null | undefined | unknown[]} Child An array holds children in turn. */
/** @typedef {Record<string, string | number | boolean | undefined | ((event: any) => unknown)>} Attributes */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes A function listens: `onclick` for clicks.
 * @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @template {Element} Made @param {Made} element @param {Attributes} attributes @param {Child[]} children */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value !== false && value !== undefined) element.setAttribute(name, value === true ? "" : String(value));
  }
  for (const node of nodes(children)) element.append(node);
  return element;
}

/** @param {unknown} child @returns {Node[]} */
function nodes(child) {
  if (Array.isArray(child)) return child.flatMap(nodes);
  if (child instanceof Node) return [child];
  return child === false || child === null || child === undefined || child === "" ? [] : [new Text(String(child))];
}

/** @param {Element} parent @param {Child[]} children */
export function show(parent, ...children) {
  parent.replaceChildren(...nodes(children));
}

/**
 * Is `show` for what is drawn again and again. Nodes that look the same stay, with their
 * focus and their listeners, so a button's attributes must say all that its listener acts on.
 * @param {Node} parent @param {Child[]} children
 */
export function update(parent, ...children) {
  const wanted = nodes(children);
  wanted.forEach((node, i) => {
    const present = parent.childNodes[i];
    if (!present) parent.appendChild(node);
    else if (!present.cloneNode().isEqualNode(node.cloneNode())) present.replaceWith(node);
    else if (!present.isEqualNode(node)) update(present, [...node.childNodes]);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove();
}
