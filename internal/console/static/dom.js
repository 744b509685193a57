// Building the page. Strings only ever become text nodes, never markup.

/** @typedef {Node | string | false} Child */

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/**
 * Makes an element. Children that are false or empty are left out.
 * @param {string} name a tag, optionally with classes: "span.badge.warn"
 * @param {Child[]} children
 */
export function el(name, ...children) {
  const [tag, ...classes] = name.split(".");
  const node = document.createElement(tag);
  if (classes.length > 0) node.className = classes.join(" ");
  for (const child of children) if (child) node.append(child);
  return node;
}

/** @param {HTMLElement} node @param {Record<string, string | number>} attributes */
export function withAttributes(node, attributes) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  return node;
}

/**
 * Gives an element these children. It touches only what differs, so focus, scrolling and selected text survive a poll.
 * @param {string} id @param {Child[]} children
 */
export const fill = (id, ...children) => patch(byId(id), el("div", ...children));

/** @param {Node} parent @param {Node} model */
function patch(parent, model) {
  const [had, wanted] = [[...parent.childNodes], [...model.childNodes]];
  for (const extra of had.slice(wanted.length)) extra.remove();
  wanted.forEach((want, i) => {
    const have = had[i];
    if (!have) {
      parent.appendChild(want);
    } else if (have instanceof Element && want instanceof Element && have.tagName === want.tagName) {
      for (const name of have.getAttributeNames()) if (!want.hasAttribute(name)) have.removeAttribute(name);
      for (const { name, value } of want.attributes) if (have.getAttribute(name) !== value) have.setAttribute(name, value);
      patch(have, want);
    } else if (!have.isEqualNode(want)) {
      have.replaceWith(want);
    }
  });
}

const maxRows = 200;

/**
 * Makes a table of the first items, or a sentence if there are none.
 * @template T
 * @param {string[]} columns headings, each optionally with classes for its cells: "Size.number"
 * @param {T[]} items @param {(item: T) => Child[]} cells @param {string} [none]
 */
export function table(columns, items, cells, none = "") {
  if (items.length === 0) return el("p.quiet", none);
  const split = columns.map((column) => column.split("."));
  /** @param {string} tag @param {Child[]} values */
  const row = (tag, values) => el("tr", ...values.map((value, i) => el([tag, ...split[i].slice(1)].join("."), value)));
  const head = el("thead", row("th", split.map(([heading]) => heading)));
  const body = el("tbody", ...items.slice(0, maxRows).map((item) => row("td", cells(item))));
  return el("div", el("table", head, body), items.length > maxRows && el("small", `And ${items.length - maxRows} more.`));
}
