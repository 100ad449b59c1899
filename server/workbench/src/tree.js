// The classes and properties, each under those above it.

import { h } from "./dom.js";
import { impliers, mappingsBehind, project, shorten } from "./project.js";
import { iriLink } from "./results.js";

/** @typedef {import("./project.js").Entity} Entity */

/** A tree with more names than this starts closed. */
const MOST_OPEN = 60;

/** @param {Entity} entity */
function below(entity) {
  return impliers(entity).flatMap(({ link, other }) => (link === "below" ? [other] : []));
}

/**
 * Those with nothing above them, and one of each cycle that these do not reach.
 * @param {Entity[]} entities
 */
function roots(entities) {
  const [children, reached] = [new Set(entities.flatMap(below)), new Set()];
  return [...entities.filter((entity) => !children.has(entity)), ...children].filter((entity) => {
    if (reached.has(entity)) return false;
    const branch = new Set([entity]);
    for (const each of branch) {
      reached.add(each);
      below(each).forEach((child) => branch.add(child));
    }
    return true;
  });
}

/**
 * @param {Entity} entity
 * @param {Entity[] | null} above `null` in a list without branches.
 * @param {boolean} startsOpen
 * @returns {HTMLElement}
 */
function item(entity, above, startsOpen) {
  const name = iriLink(entity.iri);
  name.className = mappingsBehind(entity).length > 0 ? "name" : "name unmapped";
  const path = [...(above ?? []), entity];
  const children = above ? below(entity).filter((child) => !path.includes(child)) : [];
  if (children.length === 0) return h("li", {}, h("div", { className: "item" }, h("span", { className: "twist" }), name));

  const list = h("ul", { hidden: true });
  const twist = h("button", { className: "twist", ariaLabel: `Below ${shorten(entity.iri)}`, ariaExpanded: "false" });
  twist.onclick = () => {
    if (!list.firstChild) list.append(...children.map((child) => item(child, path, startsOpen && path.length < 3)));
    list.hidden = !list.hidden;
    twist.ariaExpanded = String(!list.hidden);
  };
  if (startsOpen) twist.click();
  return h("li", {}, h("div", { className: "item" }, twist, name), list);
}

/** @param {string} search */
export function trees(search) {
  const wanted = search.trim().toLowerCase();
  return Object.entries({ Classes: project.classes, Properties: project.properties }).flatMap(([title, all]) => {
    const found = [...all.values()].filter(({ iri }) => shorten(iri).toLowerCase().includes(wanted));
    const items = (wanted ? found : roots(found)).map((entity) => item(entity, wanted ? null : [], all.size <= MOST_OPEN));
    return [h("h3", {}, `${title} · ${found.length}`), h("ul", { className: "list" }, items)];
  });
}
