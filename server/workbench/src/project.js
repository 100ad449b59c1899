// What the endpoint tells of its ontology, mappings and queries.

import { json } from "./api.js";
import { sourceClass } from "./dom.js";

/**
 * @typedef {object} Mapping
 * @property {string} name
 * @property {string} file
 * @property {number} line
 * @property {string | null} text The line of the mapping, unless some terms are hidden from the user.
 * @property {string[]} sources
 * @property {string[]} tables
 * @property {string | null} subject The subject's template, with `{}` for each column.
 * @property {string | null} object The object's template, or null for a literal.
 */
/** @typedef {{property: string, value: string, language: string | null}} Annotation */
/** @typedef {{link: "below" | "domain" | "range" | "inverse", iri: string}} Link */
/** @typedef {{iri: string, table: string, impliedBy: Link[], mappings: Mapping[], annotations: Annotation[], isClass: boolean}} Entity */
/** @typedef {{name: string, query: string}} Saved */
/** @typedef {{title?: string, defaultTab?: {query?: string}, tabGroups?: {name?: string, tabs?: Saved[]}[]}} Portal */

export const project = {
  /** @type {[string, string][]} */
  prefixes: [],
  /** @type {Map<string, Entity>} */
  classes: new Map(),
  /** @type {Map<string, Entity>} */
  properties: new Map(),
  /** @type {Saved[]} */
  queries: [],
  /** @type {Portal} */
  portal: {},
  /** @type {{tiles: string | null, attribution: string | null}} */
  workbench: { tiles: null, attribution: null },
  dev: false,
  /** @type {string | null} */
  user: null,
};

export async function loadProject() {
  const loaded = await json("workbench/project");
  /** @type {(entities: Entity[], isClass: boolean) => Map<string, Entity>} */
  const byIri = (entities, isClass) => new Map(entities.map((entity) => [entity.iri, { ...entity, isClass }]));
  Object.assign(project, loaded, { classes: byIri(loaded.classes, true), properties: byIri(loaded.properties, false) });
  // A source's colour must not depend on which view shows it first.
  sourcesOf([...project.classes.values(), ...project.properties.values()]).forEach(sourceClass);
}

/**
 * Lists the sources that the entities' own mappings read, in the order of their names.
 * @param {Entity[]} entities
 */
export function sourcesOf(entities) {
  return [...new Set(entities.flatMap(({ mappings }) => mappings.flatMap(({ sources }) => sources)))].sort();
}

/**
 * Lists the texts of `rdfs:label`, `skos:prefLabel`, `dcterms:title` and the like.
 * @param {Entity} entity
 */
export function labelsOf(entity) {
  return entity.annotations.filter(({ property }) => /(label|title|name|synonym)$/i.test(property)).map(({ value }) => value);
}

/**
 * The names that directly imply this one.
 * @param {Entity} entity
 */
export function impliers(entity) {
  return entity.impliedBy.flatMap(({ link, iri }) => {
    const other = (entity.isClass && link === "below" ? project.classes : project.properties).get(iri);
    return other ? [{ link, other }] : [];
  });
}

/**
 * Every mapping that can give a triple of this name, with the name that it states.
 * @param {Entity} entity
 */
export function mappingsBehind(entity) {
  const found = new Set([entity]);
  for (const each of found) impliers(each).forEach(({ other }) => found.add(other));
  return [...found].flatMap((stated) => stated.mappings.map((mapping) => ({ mapping, stated })));
}

/**
 * Lists the direct subclasses or subproperties.
 * @param {Entity} entity
 */
export function below(entity) {
  return impliers(entity).flatMap(({ link, other }) => (link === "below" ? [other] : []));
}
