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
 * Works like `h` for an element of SVG.
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {(Child | Child[])[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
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
 * Makes the buttons of a `nav` into tabs. The function that it returns shows the element that one
 * of them names, or else the first one's, and hides those of the others.
 * @param {string} id
 * @param {(name: string | undefined) => void} onChoose This is given no name for the first tab.
 * @param {string} [suffix] What follows a tab's name in the id of its element.
 */
export function tabs(id, onChoose, suffix = "") {
  const buttons = [...byId(id).querySelectorAll("button")];
  for (const button of buttons) button.onclick = () => onChoose(button === buttons[0] ? undefined : button.dataset.shows);
  /** @param {string} [name] */
  return (name) => {
    const chosen = buttons.find((button) => button.dataset.shows === name && !button.hidden) ?? buttons[0];
    for (const button of buttons) {
      button.ariaCurrent = String(button === chosen);
      byId(button.dataset.shows + suffix).hidden = button !== chosen;
    }
    return chosen.dataset.shows;
  };
}

/**
 * Makes a menu with a label.
 * @param {string} label
 * @param {[value: string, text: string][]} options
 * @param {string} chosen
 * @param {(value: string) => void} onChoose
 */
export function menu(label, options, chosen, onChoose) {
  const select = document.createElement("select");
  select.append(...options.map(([value, text]) => new Option(text, value, false, value === chosen)));
  Object.assign(select, { ariaLabel: label, onchange: () => onChoose(select.value) });
  return h("label", {}, h("span", { className: "quiet" }, label), select);
}

/**
 * Tells of a change, and offers to take it back.
 * @param {string} text
 * @param {() => void} undo
 */
export function undoNotice(text, undo) {
  const notice = h("div", { className: "notice", role: "status" });
  const button = h("button", { onclick: () => (notice.remove(), undo()) }, "Undo");
  fill(notice, h("span", {}, text), button, h("button", { className: "quiet", ariaLabel: "Dismiss", onclick: () => notice.remove() }, "✕"));
  return notice;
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

/**
 * Shows a message whose names stand between backticks.
 * @param {string} message
 */
export function withCode(message) {
  return message.split(/`([^`\n]+)`/).map((part, index) => (index % 2 ? h("code", {}, part) : part));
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

/**
 * Names the style of one of eight colours.
 * @param {number} index
 */
export function colorClass(index) {
  return `color-${index % 8}`;
}

/** @type {string[]} */
const sources = [];

/**
 * A class that gives a source one colour wherever it shows.
 * @param {string} name
 */
export function sourceClass(name) {
  if (!sources.includes(name)) sources.push(name);
  return colorClass(sources.indexOf(name));
}

/** @param {string} name */
export function sourceBadge(name) {
  return h("span", { className: `badge ${sourceClass(name)}` }, name);
}
