// Terms, tables of them, and downloads.

import { XSD, send } from "./api.js";
import { count, duration, empty, errorBox, h } from "./dom.js";
import { shorten } from "./project.js";

/** @typedef {import("./api.js").Term} Term */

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
 * It leads to this page's view of the IRI, and never to the IRI itself.
 * @param {string} iri
 */
export function iriLink(iri) {
  return h("a", { href: `#${new URLSearchParams({ iri })}`, title: iri }, shorten(iri));
}

/** @param {Term} term */
function cell({ type, value, datatype, "xml:lang": language }) {
  if (type === "uri") return iriLink(value);
  if (type === "bnode") return h("span", { className: "quiet" }, `_:${value}`);
  const isNumber = datatype?.startsWith(XSD) && /integer|decimal|double|float|int$|long|short|byte/i.test(datatype);
  const note = language ? `@${language}` : datatype && !datatype.startsWith(XSD) && shorten(datatype);
  const title = shorten(datatype ?? `${XSD}string`);
  return h("span", { className: isNumber ? "number" : "", title }, value, note && h("small", {}, note));
}

/**
 * @param {string[]} columns
 * @param {(Term | undefined)[][]} rows
 */
export function table(columns, rows) {
  const head = h("tr", {}, columns.map((name) => h("th", { scope: "col" }, name)));
  const body = rows.map((row) => h("tr", {}, row.map((term) => h("td", {}, term && cell(term)))));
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
  const formats = form === "graph" ? GRAPH_FORMATS : ROW_FORMATS;
  const choices = ["Download", ...formats.map(([name]) => name)].map((name) => new Option(name));
  choices[0].hidden = true;
  const menu = document.createElement("select");
  Object.assign(menu, { className: "end", ariaLabel: "Download" });
  menu.append(...choices);
  const bar = h("div", { className: "row summary" }, h("span", { className: "quiet" }, summary), menu);
  menu.selectedIndex = 0;
  menu.onchange = async () => {
    const [, mediaType, extension] = formats[menu.selectedIndex - 1];
    menu.disabled = true;
    await download(query, mediaType, extension).catch((error) => bar.after(errorBox(error, "The download failed")));
    Object.assign(menu, { disabled: false, selectedIndex: 0 });
  };
  return [bar, rows.length > 0 ? table(columns, rows) : empty("Nothing matches this query.")];
}

/**
 * @param {string} query
 * @param {string} mediaType
 * @param {string} extension
 */
async function download(query, mediaType, extension) {
  const href = URL.createObjectURL(await (await send("sparql", query, mediaType)).blob());
  h("a", { href, download: `results.${extension}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
