// Writes IRIs as SPARQL does, so that any name on the page can be pasted into a query.

import { project } from "./project.js";

/** @typedef {[name: string, namespace: string][]} Prefixes */

// These are PN_CHARS_BASE, PN_CHARS and PN_PREFIX of SPARQL 1.1, §19.8.
const LETTER = String.raw`A-Za-z\xC0-\xD6\xD8-\xF6\xF8-\u02FF\u0370-\u037D\u037F-\u1FFF\u2070-\u218F\u2C00-\u2FEF\u3001-\uD7FF\uF900-\uFDCF\uFDF0-\uFFFD`;
const INNER = String.raw`\u0300-\u036F${LETTER}\d_\xB7\u203F\u2040\-`;
const PREFIX = new RegExp(`^([${LETTER}]([${INNER}.]*[${INNER}])?)?$`);
/** This matches a local name whose punctuation is escaped. */
const LOCAL = new RegExp(String.raw`^(?=[${LETTER}\d_:%\\])([${INNER}:.]|%[\dA-Fa-f]{2}|\\.)+$`);
const NEEDS_ESCAPE = /[~!$&'()*+,;=/?#@]|^[.-]|\.$/g;

/**
 * Writes an IRI with the prefix that leaves the least of it, or else in angle brackets.
 * @param {string} iri
 * @param {Prefixes} [prefixes]
 */
export function sparqlName(iri, prefixes = project.prefixes) {
  const fitting = prefixes.filter(([, namespace]) => namespace && iri.startsWith(namespace));
  for (const [name, namespace] of fitting.sort((a, b) => b[1].length - a[1].length)) {
    const local = iri.slice(namespace.length).replace(NEEDS_ESCAPE, "\\$&");
    if (PREFIX.test(name) && LOCAL.test(local)) return `${name}:${local}`;
  }
  return `<${iri}>`;
}

/**
 * Reads a prefixed name or an absolute IRI, with or without its escapes and angle brackets.
 * @param {string} name
 */
export function expand(name) {
  const [, prefix, local] = /^([^:<]*):(.+)$/.exec(name) ?? [];
  const namespace = new Map(project.prefixes).get(prefix);
  if (namespace !== undefined) return namespace + local.replace(/\\(.)/g, "$1");
  return /^<?([a-z][\w+.-]*:[^\s<>]+)>?$/i.exec(name)?.[1];
}

/**
 * Returns the prefixes that hold in a query. Its own hide those of the project.
 * @param {string} query
 * @returns {Prefixes}
 */
export function prefixesOf(query) {
  const prefixes = new Map(project.prefixes);
  // Comments, strings and IRIs are matched too, so that no declaration is found inside one.
  const tokens = query.matchAll(/PREFIX\s+([^\s:]*):\s*<([^>]*)>|<[^\s<>]*>|#.*|"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'/gi);
  for (const [, name, namespace] of tokens) if (name !== undefined) prefixes.set(name, namespace);
  return [...prefixes];
}
