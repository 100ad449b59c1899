// Works out which classes each property belongs to and leads to, for the diagram.

import { below, impliers, mappingsBehind, project, sourcesOf } from "./project.js";

/** @typedef {import("./project.js").Entity} Entity */
/** @typedef {import("./project.js").Mapping} Mapping */
/** @typedef {"domain" | "range"} End */
/** @typedef {{from: Entity, to: Entity, properties: Entity[]}} Association */
/**
 * @typedef {object} Schema
 * @property {Map<Entity, Entity[]>} attributes Each class, with its properties that lead to no class.
 * @property {Association[]} associations The properties that lead from one class to another.
 * @property {{from: Entity, to: Entity}[]} generalizations Each subclass, with its superclass.
 * @property {Map<Entity, number>} degrees The number of associations that start or end at a class.
 */

/**
 * This stands for the subjects that are in no known class.
 * @type {Entity}
 */
export const UNCLASSIFIED = { iri: "", table: "", impliedBy: [], mappings: [], annotations: [], isClass: true };

/**
 * Lists the sources whose data gives a class or property, directly or through the ontology.
 * @param {Entity} entity
 */
export function sourcesBehind(entity) {
  return sourcesOf([...new Set(mappingsBehind(entity).map(({ stated }) => stated))]);
}

/**
 * Returns the list that a map has for a key, after adding an empty one if it has none.
 * @template K, V
 * @param {Map<K, V[]>} map
 * @param {K} key
 */
function listOf(map, key) {
  const list = map.get(key) ?? [];
  map.set(key, list);
  return list;
}

/**
 * Makes a function that finds the declared domains or ranges of a property. A property without any
 * takes those of the nearest superproperty or inverse that has some.
 */
function declaredEnds() {
  /** @type {Map<string, Entity[]>} */
  const declared = new Map();
  /** @type {Map<string, string[]>} */
  const inherits = new Map();
  for (const entity of project.classes.values()) {
    for (const { link, iri } of entity.impliedBy) listOf(declared, `${link} ${iri}`).push(entity);
  }
  for (const entity of project.properties.values()) {
    for (const { link, other } of impliers(entity)) {
      const [domain, range] = link === "inverse" ? ["range", "domain"] : ["domain", "range"];
      listOf(inherits, `domain ${other.iri}`).push(`${domain} ${entity.iri}`);
      listOf(inherits, `range ${other.iri}`).push(`${range} ${entity.iri}`);
    }
  }
  /** @type {(property: Entity, end: End) => Entity[] | undefined} */
  return (property, end) => {
    const keys = new Set([`${end} ${property.iri}`]);
    for (const key of keys) {
      if (declared.has(key)) return declared.get(key);
      inherits.get(key)?.forEach((next) => keys.add(next));
    }
  };
}

/** Makes a function that finds the classes whose mappings build the same IRIs as one end of a property. */
function mappedEnds() {
  /** @type {Map<string | null, {entity: Entity, mapping: Mapping}[]>} */
  const byTemplate = new Map();
  for (const entity of project.classes.values()) {
    for (const mapping of entity.mappings) listOf(byTemplate, mapping.subject).push({ entity, mapping });
  }
  /** @type {(property: Entity, end: End) => Entity[]} */
  return (property, end) => {
    const classes = property.mappings.flatMap((own) => {
      const template = end === "domain" ? own.subject : own.object;
      const all = byTemplate.get(template) ?? [];
      const beside = all.filter(({ mapping }) => end === "domain" && mapping.file === own.file && mapping.name === own.name);
      // A column of whole IRIs tells nothing of which other mapping gives the same ones.
      return (beside.length > 0 || template === "{}" ? beside : all).map(({ entity }) => entity);
    });
    return mostGeneral([...new Set(classes)]);
  };
}

/**
 * Leaves out the classes that are below another one of them.
 * @param {Entity[]} classes
 */
function mostGeneral(classes) {
  const kept = new Set(classes);
  for (const entity of kept) {
    const lower = new Set(below(entity));
    for (const each of lower) below(each).forEach((child) => lower.add(child));
    for (const each of lower) if (each !== entity) kept.delete(each);
  }
  return [...kept];
}

/** @returns {Schema} */
export function schema() {
  const [declared, mapped] = [declaredEnds(), mappedEnds()];
  const classes = [...project.classes.values()];
  /** @type {Schema["attributes"]} */
  const attributes = new Map(classes.map((entity) => [entity, []]));
  /** @type {Map<string, Association>} */
  const associations = new Map();
  for (const property of project.properties.values()) {
    const [domains, ranges] = /** @type {const} */ (["domain", "range"]).map((end) => declared(property, end) ?? mapped(property, end));
    if (domains.length === 0 && ranges.length === 0 && sourcesBehind(property).length === 0) continue;
    for (const from of domains.length > 0 ? domains : [UNCLASSIFIED]) {
      const own = listOf(attributes, from);
      if (ranges.length === 0) own.push(property);
      for (const to of ranges) {
        const key = `${from.iri} ${to.iri}`;
        associations.set(key, { from, to, properties: [...(associations.get(key)?.properties ?? []), property] });
      }
    }
  }
  const generalizations = classes.flatMap((to) => below(to).flatMap((from) => (from === to ? [] : { from, to })));
  /** @type {Schema["degrees"]} */
  const degrees = new Map();
  for (const end of [...associations.values()].flatMap(({ from, to }) => [from, to])) degrees.set(end, (degrees.get(end) ?? 0) + 1);
  return { attributes, associations: [...associations.values()], generalizations, degrees };
}

/**
 * Lists the classes that an edge joins to a class.
 * @param {Schema} schema
 * @param {Entity} entity
 */
export function neighbors({ associations, generalizations }, entity) {
  const ends = [...associations, ...generalizations].flatMap(({ from, to }) => (from === entity ? [to] : to === entity ? [from] : []));
  return [...new Set(ends)].filter((other) => other !== entity);
}
