// One IRI: what lies behind a class or property, or the triples around anything else.

import { address, navigate } from "./address.js";
import { ask } from "./api.js";
import { empty, errorBox, fill, h, sourceBadge } from "./dom.js";
import { sparqlName } from "./names.js";
import { impliers, mappingsBehind, project } from "./project.js";
import { iriLink, table } from "./results.js";

/** @typedef {import("./project.js").Entity} Entity */

const MOST_TRIPLES = 200;
const MOST_MAPPINGS = 200;
const LINKS = { below: "", domain: "the domain of ", range: "the range of ", inverse: "the inverse of " };

/**
 * @param {string} iri
 * @param {(query: string) => void} run
 * @param {AbortSignal} signal
 */
export function details(iri, run, signal) {
  if (/[\s<>"{}|^`\\]/.test(iri)) return empty("This is not an IRI.");
  const entities = [project.classes.get(iri), project.properties.get(iri)].flatMap((entity) => entity ?? []);
  const back = h("button", { className: "end", onclick: () => history.back() }, "Back");
  return h(
    "div",
    { className: "padded" },
    h("div", { className: "row" }, h("h2", { className: "whole" }, sparqlName(iri)), back),
    sparqlName(iri) !== `<${iri}>` && h("code", { className: "quiet whole" }, `<${iri}>`),
    entities[0]?.annotations.map(annotation),
    entities.flatMap((entity) => behind(entity, run)),
    entities.length === 0 && [
      ...triples("What it points to", ["property", "value"], `<${iri}> ?property ?value`, signal),
      ...triples("What points to it", ["subject", "property"], `?subject ?property <${iri}>`, signal),
    ],
  );
}

/** @param {import("./project.js").Annotation} annotation */
function annotation({ property, value, language }) {
  const name = h("span", { className: "quiet" }, sparqlName(property), language && ` @${language}`);
  return h("p", { className: "annotation" }, name, value);
}

/**
 * @param {string} title
 * @param {string[]} columns
 * @param {string} pattern
 * @param {AbortSignal} signal
 */
function triples(title, columns, pattern, signal) {
  const place = h("div", { className: "quiet" }, "Asking…");
  const variables = columns.map((name) => `?${name}`).join(" ");
  const query = `SELECT DISTINCT ${variables} { { ${pattern} } UNION { GRAPH ?g { ${pattern} } } } LIMIT ${MOST_TRIPLES + 1}`;
  ask(query, MOST_TRIPLES, signal).then(
    ({ rows, isCut }) => {
      /** @param {typeof rows[0]} row */
      const key = (row) => row.map((term) => term?.value).join(" ");
      rows.sort((a, b) => key(a).localeCompare(key(b), "en", { numeric: true }));
      fill(place, rows.length === 0 ? "Nothing." : isCut && `There are more than these ${MOST_TRIPLES}.`);
      if (rows.length > 0) place.before(h("div", { className: "framed" }, table(columns, rows)));
    },
    (error) => fill(place, errorBox(error)),
  );
  return [h("h3", {}, title), place];
}

/**
 * @param {Entity} entity
 * @param {(query: string) => void} run
 */
function behind(entity, run) {
  const name = sparqlName(entity.iri);
  const query = `SELECT *\nWHERE {\n  ${entity.isClass ? `?instance a ${name}` : `?subject ${name} ?object`}\n}\nLIMIT 100\n`;
  const implied = impliers(entity).map(({ link, other }) => h("span", { className: "chip" }, LINKS[link], iriLink(other.iri)));
  const mappings = mappingsBehind(entity);
  const cards = mappings.slice(0, MOST_MAPPINGS).map(({ mapping, stated }) => {
    const place = `${mapping.file}:${mapping.line}`;
    const edit = () => navigate({ ...address, page: "mappings", file: mapping.file, line: String(mapping.line) });
    const head = h(
      "div",
      { className: "row" },
      mapping.sources.map(sourceBadge),
      h("strong", {}, mapping.name),
      stated !== entity && h("span", {}, "through ", iriLink(stated.iri)),
      project.dev
        ? h("button", { className: "end", onclick: edit }, `Edit ${place}`)
        : h("span", { className: "quiet end" }, place),
    );
    const tables = h("pre", { className: "quiet" }, `from ${mapping.tables.join(", ")}`);
    return h("div", { className: "card" }, head, mapping.text !== null && h("pre", {}, mapping.text), tables);
  });
  return [
    h("h3", {}, entity.isClass ? "Class" : "Property"),
    h(
      "div",
      { className: "row" },
      h("button", { onclick: () => run(query) }, entity.isClass ? "Show instances" : "Show values"),
      entity.isClass && h("button", { onclick: () => navigate({ ...address, page: "diagram", focus: entity.iri }) }, "Show in the diagram"),
      h("span", { className: "quiet" }, "In SQL: ", h("code", {}, `ontology."${entity.table}"`)),
    ),
    implied.length > 0 && h("h3", {}, "Includes"),
    h("div", { className: "row" }, implied),
    h("h3", {}, `Mappings · ${mappings.length}`),
    ...cards,
    mappings.length === 0 && h("p", { className: "quiet" }, "No mapping names it, or anything that implies it."),
  ];
}
