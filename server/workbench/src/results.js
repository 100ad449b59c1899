// Terms, tables of them, and downloads.

import { fragment } from "./address.js";
import { XSD, download, numberOf } from "./api.js";
import { count, duration, errorBox, fill, h } from "./dom.js";
import { prefixesOf, sparqlName } from "./names.js";

/** @typedef {import("./api.js").Term} Term */
/** @typedef {import("./names.js").Prefixes} Prefixes */

const ROW_FORMATS = [
  ["CSV", "text/vnd.ontolake.spreadsheet", "csv"],
  ["TSV", "text/tab-separated-values", "tsv"],
  ["JSON", "application/sparql-results+json", "json"],
  ["XML", "application/sparql-results+xml", "xml"],
  ["Parquet", "application/vnd.apache.parquet", "parquet"],
  ["Arrow", "application/vnd.apache.arrow.file", "arrow"],
];
const GRAPH_FORMATS = [
  ["Turtle", "text/turtle", "ttl"],
  ["N-Triples", "application/n-triples", "nt"],
  ["JSON-LD", "application/ld+json", "jsonld"],
  ["RDF/XML", "application/rdf+xml", "rdf"],
];

/**
 * Gives the address of this page's view of an IRI. No link leads to the IRI itself.
 * @param {string} iri
 */
export function detailsHref(iri) {
  return fragment({ iri });
}

/**
 * @param {string} iri
 * @param {Prefixes} [prefixes]
 */
export function iriLink(iri, prefixes) {
  return h("a", { href: detailsHref(iri), title: iri }, sparqlName(iri, prefixes));
}

/**
 * @param {Term} term
 * @param {Prefixes} [prefixes]
 */
export function cell(term, prefixes) {
  const { type, value, datatype, "xml:lang": language } = term;
  if (type === "uri") return iriLink(value, prefixes);
  if (type === "bnode") return h("span", { className: "quiet" }, `_:${value}`);
  const title = sparqlName(datatype ?? `${XSD}string`, prefixes);
  const note = language ? `@${language}` : datatype && !datatype.startsWith(XSD) && title;
  return h("span", { className: numberOf(term) === undefined ? "" : "number", title }, value, note && h("small", {}, note));
}

/**
 * @param {string[]} columns
 * @param {(Term | undefined)[][]} rows
 * @param {Prefixes} [prefixes]
 */
export function table(columns, rows, prefixes) {
  const head = h("tr", {}, columns.map((name) => h("th", { scope: "col" }, name)));
  const body = rows.map((row) => h("tr", {}, row.map((term) => h("td", {}, term && cell(term, prefixes)))));
  return h("table", {}, h("thead", {}, head), h("tbody", {}, body));
}

/**
 * @param {string} query
 * @param {import("./api.js").Answer} answer
 * @param {number} milliseconds
 */
export function results(query, { form, columns, rows, isCut }, milliseconds) {
  const size = count(rows.length, form === "graph" ? "triple" : "row");
  const summary = isCut ? `The first ${size}; a download has all` : `${size} in ${duration(milliseconds)}`;
  const failure = h("div");
  const downloads = downloadMenu(query, form === "graph" ? GRAPH_FORMATS : ROW_FORMATS, failure);
  const bar = h("div", { className: "row summary" }, h("span", { className: "quiet" }, summary), downloads);
  return [bar, failure, rows.length > 0 && table(columns, rows, prefixesOf(query))];
}

/**
 * @param {string} query
 * @param {string[][]} formats
 * @param {HTMLElement} failure This shows why a download has failed.
 */
function downloadMenu(query, formats, failure) {
  const menu = document.createElement("select");
  menu.ariaLabel = "Download";
  menu.append(Object.assign(new Option("Download"), { hidden: true }), ...formats.map(([name]) => new Option(name)));
  menu.selectedIndex = 0;
  const place = h("div", { className: "row end" }, menu);
  menu.onchange = async () => {
    const [[, mediaType, extension], controller] = [formats[menu.selectedIndex - 1], new AbortController()];
    const cancel = h("button", { onclick: () => controller.abort() }, "Cancel");
    menu.disabled = true;
    menu.after(cancel);
    fill(failure);
    try {
      const href = URL.createObjectURL(await download(query, mediaType, controller.signal));
      h("a", { href, download: `results.${extension}` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    } catch (error) {
      if (!controller.signal.aborted) fill(failure, errorBox(error, "The download failed"));
    }
    cancel.remove();
    Object.assign(menu, { disabled: false, selectedIndex: 0 });
  };
  return place;
}
