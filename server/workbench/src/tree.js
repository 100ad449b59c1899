// The classes and properties, each under those above it.

import { h } from "./dom.js";
import { expand, sparqlName } from "./names.js";
import { below, labelsOf, mappingsBehind, project } from "./project.js";
import { detailsHref, iriLink } from "./results.js";

/** @typedef {import("./project.js").Entity} Entity */

/** A tree with more names than this starts closed. */
const MOST_OPEN = 60;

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

/** @param {Entity} entity */
function link(entity) {
  const [className, name] = [mappingsBehind(entity).length > 0 ? "name" : "name unmapped", sparqlName(entity.iri)];
  // A whole IRI loses its start if it does not fit, since its end tells it from the others.
  const text = name.startsWith("<") ? h("span", { className: "tail" }, h("bdi", {}, name)) : name;
  return h("a", { className, href: detailsHref(entity.iri), title: entity.iri }, text);
}

/**
 * @param {Entity} entity
 * @param {Entity[]} above
 * @param {boolean} startsOpen
 * @returns {HTMLElement}
 */
function item(entity, above, startsOpen) {
  const name = link(entity);
  const path = [...above, entity];
  const children = below(entity).filter((child) => !path.includes(child));
  if (children.length === 0) return h("li", {}, h("div", { className: "item" }, h("span", { className: "twist" }), name));

  const list = h("ul", { hidden: true });
  const twist = h("button", { className: "twist", ariaLabel: `Below ${sparqlName(entity.iri)}`, ariaExpanded: "false" });
  twist.onclick = () => {
    if (!list.firstChild) list.append(...children.map((child) => item(child, path, startsOpen && path.length < 3)));
    list.hidden = !list.hidden;
    twist.ariaExpanded = String(!list.hidden);
  };
  if (startsOpen) twist.click();
  return h("li", {}, h("div", { className: "item" }, twist, name), list);
}

/**
 * Drops what a search ignores: letter case, accents, and the brackets and escapes of a name.
 * @param {string} text
 */
function folded(text) {
  return text.normalize("NFD").replace(/[\p{M}<>\\]/gu, "").toLowerCase();
}

/**
 * Lists the entities that have every word of a search in their name, their IRI or a label.
 * @param {Entity[]} entities
 * @param {string} search
 */
function matches(entities, search) {
  const words = folded(search).split(/\s+/);
  /** @param {string} text */
  const isMatch = (text) => words.every((word) => folded(text).includes(word));
  // A plain word is not looked for in the namespace, which most of the entities share.
  const isIri = /[:/#.]/.test(search);
  return entities.flatMap((entity) => {
    const label = labelsOf(entity).find(isMatch);
    if (!label && !isMatch(sparqlName(entity.iri)) && !(isIri && isMatch(entity.iri))) return [];
    const name = link(entity);
    if (label) name.append(h("small", {}, label));
    return h("li", { className: "item" }, name);
  });
}

/** @param {string} typed What the search field holds. */
export function trees(typed) {
  const search = typed.trim();
  const lists = Object.entries({ Classes: project.classes, Properties: project.properties }).flatMap(([title, byIri]) => {
    const all = [...byIri.values()];
    const items = search ? matches(all, search) : roots(all).map((entity) => item(entity, [], all.length <= MOST_OPEN));
    if (search && items.length === 0) return [];
    return [h("h3", {}, `${title} · ${search ? items.length : all.length}`), h("ul", { className: "list" }, items)];
  });
  if (lists.length > 0) return lists;
  const iri = expand(search);
  return [h("p", { className: "quiet" }, "No class or property matches."), iri && h("p", {}, "Look up ", iriLink(iri))];
}
