// Queries that the project names, those of the portal file, and those kept in this browser.

import { fill, h } from "./dom.js";
import { project } from "./project.js";

/** @typedef {import("./project.js").Saved} Saved */

/**
 * @template T
 * @param {string} key
 * @param {T} fallback For a browser that keeps nothing.
 * @returns {T}
 */
export function recall(key, fallback) {
  try {
    return JSON.parse(localStorage.getItem(`ontolake.${key}`) ?? "null") ?? fallback;
  } catch {
    return fallback;
  }
}

/**
 * Tells whether the browser kept it.
 * @param {string} key
 * @param {unknown} value
 */
export function remember(key, value) {
  try {
    localStorage.setItem(`ontolake.${key}`, JSON.stringify(value));
    return true;
  } catch {
    return false;
  }
}

const own = () => recall("saved", /** @type {Saved[]} */ ([]));

/**
 * Without a query, it forgets the name.
 * @param {string} name
 * @param {string} [query]
 */
export function keep(name, query) {
  const others = own().filter((saved) => saved.name !== name);
  return remember("saved", query === undefined ? others : [...others, { name, query }]);
}

/**
 * @param {HTMLElement} place
 * @param {(query: string) => void} open
 */
export function showSaved(place, open) {
  /** @type {(title: string, queries: Saved[], isOwn?: boolean) => HTMLElement[]} */
  const list = (title, queries, isOwn) => {
    const items = queries.map(({ name, query }) => {
      const remove = h("button", { className: "quiet", ariaLabel: `Delete ${name}` }, "✕");
      remove.onclick = () => {
        keep(name);
        showSaved(place, open);
      };
      const button = h("button", { className: "name", onclick: () => open(query ?? "") }, name ?? "Query");
      return h("li", { className: "item" }, button, isOwn && remove);
    });
    return items.length > 0 ? [h("h3", {}, title), h("ul", { className: "list" }, items)] : [];
  };
  const groups = (project.portal.tabGroups ?? []).flatMap((group) => list(group.name ?? "Samples", group.tabs ?? []));
  fill(place, list("In this browser", own(), true), list("Of the project", project.queries), groups);
}
