// Elements are built from text nodes alone, so no data can become markup.

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {Partial<HTMLElementTagNameMap[K]>} properties
 * @param {(Child | Child[])[]} children
 */
export function h(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  fill(element, ...children);
  return element;
}

/**
 * @param {Element} element
 * @param {(Child | Child[])[]} children
 */
export function fill(element, ...children) {
  element.replaceChildren();
  for (const child of children.flat()) if (child) element.append(child);
}

/**
 * @template {HTMLElement} [T=HTMLElement]
 * @param {string} id
 */
export function byId(id) {
  return /** @type {T} */ (document.getElementById(id));
}

/**
 * Makes each button of a `nav` show the element that it names, and hide those of the others.
 * @param {string} id
 * @param {(shown: string) => void} [onShow]
 */
export function tabs(id, onShow) {
  const buttons = [...byId(id).querySelectorAll("button")];
  /** @param {string} shown */
  const show = (shown) => {
    for (const button of buttons) {
      button.ariaCurrent = String(button.dataset.shows === shown);
      byId(button.dataset.shows ?? "").hidden = button.dataset.shows !== shown;
    }
    onShow?.(shown);
  };
  for (const button of buttons) button.onclick = () => show(button.dataset.shows ?? "");
  buttons[0].click();
  return show;
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}

/**
 * @param {unknown} error
 * @param {string} [title]
 */
export function errorBox(error, title) {
  return h("div", { className: "error" }, title && h("p", {}, title), h("pre", {}, messageOf(error)));
}

/** @param {string} text */
export function empty(text) {
  return h("p", { className: "empty" }, text);
}

/**
 * @param {number} number
 * @param {string} noun
 */
export function count(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

/** @param {number} milliseconds */
export function duration(milliseconds) {
  if (milliseconds >= 1000) return `${(milliseconds / 1000).toFixed(2)} s`;
  return `${milliseconds.toFixed(milliseconds < 10 ? 1 : 0)} ms`;
}

/** @type {string[]} */
const sources = [];

/**
 * A class that gives a source one colour wherever it shows.
 * @param {string} name
 */
export function sourceClass(name) {
  if (!sources.includes(name)) sources.push(name);
  return `source-${sources.indexOf(name) % 4}`;
}

/** @param {string} name */
export function sourceBadge(name) {
  return h("span", { className: `badge ${sourceClass(name)}` }, name);
}
