// Requests to the endpoint. Paths are relative, so the page also works behind a proxy.

import { parseWarnings } from "./diagnostics.js";

/** @typedef {{type: string, value: string, datatype?: string, "xml:lang"?: string | null}} Term */
/**
 * @typedef {object} Answer
 * @property {"select" | "ask" | "graph"} form
 * @property {string[]} columns
 * @property {(Term | undefined)[][]} rows
 * @property {boolean} isCut More rows followed, and the query was stopped.
 * @property {import("./diagnostics.js").Diagnostic[]} warnings
 */

export const XSD = "http://www.w3.org/2001/XMLSchema#";
export const GEO = "http://www.opengis.net/ont/geosparql#";

/** The message that ends a failed download is looked for in this many of its last bytes. */
const MESSAGE_BYTES = 1 << 16;

/** The endpoint has answered with an error. */
export class HttpError extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message || `error: status ${status}`);
    this.status = status;
  }
}

/**
 * Makes a handler that replaces the browser's message for a failed connection.
 * @param {string} message
 * @returns {(error: Error) => never}
 */
function failAs(message) {
  return (error) => {
    throw error.name === "AbortError" ? error : new Error(`error: ${message}`);
  };
}

const brokeOff = failAs("the connection to the endpoint broke off");

/**
 * Rejects with the endpoint's message unless the request succeeds.
 * @param {string} path
 * @param {RequestInit} [options]
 */
async function request(path, options) {
  // `fetch` refuses a URL with credentials. The browser sends those that opened the page anyway.
  const url = Object.assign(new URL(path, location.href), { username: "", password: "" });
  const response = await fetch(url, options).catch(failAs("the endpoint does not answer"));
  if (!response.ok) throw new HttpError(response.status, (await response.text().catch(brokeOff)).trim());
  return response;
}

/**
 * A GET, or with a body a POST.
 * @param {string} path
 * @param {object} [body]
 * @param {AbortSignal} [signal]
 */
export async function json(path, body, signal) {
  const post = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
  return (await request(path, { ...(body && post), signal })).json().catch(brokeOff);
}

/**
 * @param {string} path
 * @param {string} query
 * @param {string} accept
 * @param {AbortSignal} [signal]
 */
function send(path, query, accept, signal) {
  const headers = { accept, "content-type": "application/sparql-query" };
  return request(path, { method: "POST", headers, body: query, signal });
}

/**
 * @param {string} query
 * @param {boolean} analyze Whether to run the query, and measure it.
 * @param {AbortSignal} signal
 * @returns {Promise<import("./plan.js").Explanation>}
 */
export async function explain(query, analyze, signal) {
  return (await send(`workbench/explain?analyze=${analyze}`, query, "application/json", signal)).json().catch(brokeOff);
}

/**
 * Throws the error of a query that failed after its answer had begun. The endpoint then ends the
 * body with a line that holds the boundary, and the message.
 * @param {Response} response
 * @param {string} ending The body's last part.
 */
function checkEnding(response, ending) {
  const [, message] = ending.split(`\n${response.headers.get("ontolake-boundary")}\n`);
  if (message !== undefined) throw new Error(message.trim());
}

/**
 * Reads a whole answer.
 * @param {string} query
 * @param {string} mediaType
 * @param {AbortSignal} signal
 */
export async function download(query, mediaType, signal) {
  const response = await send("workbench/query", query, mediaType, signal);
  const blob = await response.blob().catch(brokeOff);
  checkEnding(response, await blob.slice(-MESSAGE_BYTES).text());
  return blob;
}

/**
 * Reads at most `most` rows, and leaves the rest uncomputed.
 * @param {string} query
 * @param {number} most
 * @param {AbortSignal} [signal]
 * @returns {Promise<Answer>}
 */
export async function ask(query, most, signal) {
  const response = await send("workbench/query", query, "application/sparql-results+json, application/n-triples", signal);
  const warnings = parseWarnings(response.headers);
  const isGraph = response.headers.get("content-type")?.includes("n-triples");
  // The endpoint writes a line for each triple, or one for the head and then one for each row.
  const lines = await firstLines(response, most + 2);
  if (isGraph) {
    const rows = lines.slice(0, most).map(triple);
    return { form: "graph", columns: ["subject", "predicate", "object"], rows, isCut: lines.length > most, warnings };
  }
  if (lines.length === 1) {
    const truth = { type: "literal", value: String(JSON.parse(lines[0]).boolean) };
    return { form: "ask", columns: ["answer"], rows: [[truth]], isCut: false, warnings };
  }
  /** @type {string[]} */
  const columns = JSON.parse(`${lines[0]}]}}`).head.vars;
  const solutions = lines.slice(1).filter((line) => line.startsWith("{"));
  const rows = solutions.slice(0, most).map((line) => {
    const solution = new Map(Object.entries(JSON.parse(line.replace(/,$/, ""))));
    return columns.map((name) => /** @type {Term | undefined} */ (solution.get(name)));
  });
  return { form: "select", columns, rows, isCut: solutions.length > most, warnings };
}

/**
 * @param {Response} response
 * @param {number} most
 */
async function firstLines(response, most) {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let [text, ends] = ["", 0];
  // The line after the last one tells whether a failure has cut that one short.
  while (reader && (ends <= most || text.includes(`\n${response.headers.get("ontolake-boundary")}`))) {
    const { value, done } = await reader.read().catch(brokeOff);
    if (done) break;
    text += value;
    ends += value.split("\n").length - 1;
  }
  reader?.cancel().catch(() => {});
  checkEnding(response, text);
  return text.split("\n").slice(0, Math.min(ends, most));
}

/**
 * Returns the value of a literal that is a number, which may not be finite.
 * @param {Term} term
 */
export function numberOf({ value, datatype }) {
  const isNumber = datatype?.startsWith(XSD) && /integer|decimal|double|float|int$|long|short|byte/i.test(datatype);
  return isNumber ? Number(value) : undefined;
}

/**
 * Tells whether a term is one of the GeoSPARQL literals that a map can show.
 * @param {Term | undefined} term
 */
export function isGeometry(term) {
  return term?.datatype === `${GEO}wktLiteral` || term?.datatype === `${GEO}geoJSONLiteral`;
}

/**
 * @param {string} line
 * @returns {Term[]}
 */
function triple(line) {
  const terms = line.matchAll(/<([^>]*)>|_:(\S+)|("(?:[^"\\]|\\.)*")(?:@(\S+)|\^\^<([^>]*)>)?/g);
  return [...terms].map(([, iri, label, text, language, datatype]) => {
    if (text) return { type: "literal", value: JSON.parse(text), datatype, "xml:lang": language };
    return label ? { type: "bnode", value: label } : { type: "uri", value: iri };
  });
}
