// What the endpoint tells of its ontology, mappings and queries.

import { json } from "./api.js";

/** @typedef {{name: string, file: string, line: number, text: string, sources: string[], tables: string[]}} Mapping */
/** @typedef {{link: "below" | "domain" | "range" | "inverse", iri: string}} Link */
/** @typedef {{iri: string, table: string, impliedBy: Link[], mappings: Mapping[], isClass: boolean}} Entity */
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
  dev: false,
};

export async function loadProject() {
  const loaded = await json("workbench/project");
  /** @type {(entities: Entity[], isClass: boolean) => Map<string, Entity>} */
  const byIri = (entities, isClass) => new Map(entities.map((entity) => [entity.iri, { ...entity, isClass }]));
  Object.assign(project, loaded, { classes: byIri(loaded.classes, true), properties: byIri(loaded.properties, false) });
}

/**
 * With the prefix that leaves the least, if one fits.
 * @param {string} iri
 * @param {[string, string][]} prefixes
 */
export function shorten(iri, prefixes = project.prefixes) {
  const fitting = prefixes.filter(([, namespace]) => namespace && iri.startsWith(namespace) && iri !== namespace);
  const [best] = fitting.sort((a, b) => b[1].length - a[1].length);
  return best ? `${best[0]}:${iri.slice(best[1].length)}` : iri;
}

/**
 * As a query can have it.
 * @param {string} iri
 * @param {[string, string][]} [prefixes]
 */
export function written(iri, prefixes) {
  const short = shorten(iri, prefixes);
  return short !== iri && /^[\w-]*:[\p{L}\d_][\p{L}\d_-]*$/u.test(short) ? short : `<${iri}>`;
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
