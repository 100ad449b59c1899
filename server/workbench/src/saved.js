// Lists the queries that the project names, those of the portal file, and those kept in this browser.

import { byId, errorBox, fill, h, undoNotice } from "./dom.js";
import { project } from "./project.js";
import { editorText, openQuery } from "./query.js";
import { recall, remember } from "./storage.js";

/** @typedef {import("./project.js").Saved} Saved */

/** @type {HTMLInputElement} */
const nameField = byId("query-name");
/** @type {HTMLButtonElement} */
const saveButton = byId("save-named");
const notices = byId("saved-notices");

const own = () => recall("saved", /** @type {Saved[]} */ ([]));

/**
 * Keeps a query under a name, or without a query deletes the name. It offers to bring back the
 * query that had the name, and tells whether the browser allowed the change.
 * @param {string} name
 * @param {string | undefined} query
 */
function keep(name, query) {
  const old = own().find((saved) => saved.name === name);
  const others = own().filter((saved) => saved.name !== name);
  const queries = query === undefined ? others : [...others, { name, query }];
  notices.querySelector(".error")?.remove();
  if (!remember("saved", queries.sort((a, b) => a.name.localeCompare(b.name)))) {
    notices.prepend(errorBox("This browser does not let the page keep anything."));
    return false;
  }
  if (old && old.query !== query) {
    notices.prepend(undoNotice(`“${name}” was ${query === undefined ? "deleted" : "replaced"}.`, () => keep(name, old.query)));
  }
  showSaved();
  return true;
}

/**
 * @param {string} title
 * @param {Saved[]} queries
 * @param {boolean} [isOwn]
 */
function list(title, queries, isOwn) {
  const items = queries.map(({ name, query }) => {
    const remove = h("button", { className: "quiet", ariaLabel: `Delete ${name}` }, "✕");
    // The second click of a double-click would hit the query that has moved under the pointer.
    remove.onclick = ({ detail }) => detail > 1 || keep(name, undefined);
    const button = h("button", { className: "name", onclick: () => openQuery({ draft: query ?? "" }) }, name ?? "Query");
    return h("li", { className: "item" }, button, isOwn && remove);
  });
  return items.length > 0 ? [h("h3", {}, title), h("ul", { className: "list" }, items)] : [];
}

export function showSaved() {
  const groups = (project.portal.tabGroups ?? []).flatMap((group) => list(group.name ?? "Samples", group.tabs ?? []));
  fill(byId("saved-lists"), list("In this browser", own(), true), list("Of the project", project.queries), groups);
}

nameField.oninput = () => (saveButton.disabled = !nameField.value.trim());
byId("save-query").onsubmit = (event) => {
  event.preventDefault();
  if (!keep(nameField.value.trim(), editorText())) return;
  nameField.value = "";
  saveButton.disabled = true;
};
// Another tab of this browser may change the list.
addEventListener("storage", showSaved);
