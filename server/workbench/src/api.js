// Requests to the endpoint. Paths are relative, so the page also works behind a proxy.

/** @typedef {{type: string, value: string, datatype?: string, "xml:lang"?: string | null}} Term */
/**
 * @typedef {object} Answer
 * @property {"select" | "ask" | "graph"} form
 * @property {string[]} columns
 * @property {(Term | undefined)[][]} rows
 * @property {boolean} isCut More rows followed, and the query was stopped.
 */

export const XSD = "http://www.w3.org/2001/XMLSchema#";

/**
 * Rejects with the endpoint's message unless the request succeeds.
 * @param {string} path
 * @param {RequestInit} [options]
 */
export async function request(path, options) {
  const response = await fetch(path, options).catch((error) => {
    throw options?.signal?.aborted ? error : new Error("error: the endpoint does not answer");
  });
  if (!response.ok) throw new Error((await response.text()).trim() || `error: status ${response.status}`);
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
  return (await request(path, { ...(body && post), signal })).json();
}

/**
 * @param {string} path
 * @param {string} query
 * @param {string} accept
 * @param {AbortSignal} [signal]
 */
export function send(path, query, accept, signal) {
  const headers = { accept, "content-type": "application/sparql-query" };
  return request(path, { method: "POST", headers, body: query, signal });
}

/**
 * Reads at most `most` rows, and leaves the rest uncomputed.
 * @param {string} query
 * @param {number} most
 * @param {AbortSignal} [signal]
 * @returns {Promise<Answer>}
 */
export async function ask(query, most, signal) {
  const response = await send("sparql", query, "application/sparql-results+json, application/n-triples", signal);
  const isGraph = response.headers.get("content-type")?.includes("n-triples");
  // The endpoint writes a line for each triple, or one for the head and then one for each row.
  const lines = await firstLines(response, most + 2);
  if (isGraph) {
    const rows = lines.slice(0, most).map(triple);
    return { form: "graph", columns: ["subject", "predicate", "object"], rows, isCut: lines.length > most };
  }
  if (lines.length === 1) {
    const truth = { type: "literal", value: String(JSON.parse(lines[0]).boolean) };
    return { form: "ask", columns: ["answer"], rows: [[truth]], isCut: false };
  }
  /** @type {string[]} */
  const columns = JSON.parse(`${lines[0]}]}}`).head.vars;
  const solutions = lines.slice(1).filter((line) => line.startsWith("{"));
  const rows = solutions.slice(0, most).map((line) => {
    const solution = new Map(Object.entries(JSON.parse(line.replace(/,$/, ""))));
    return columns.map((name) => /** @type {Term | undefined} */ (solution.get(name)));
  });
  return { form: "select", columns, rows, isCut: solutions.length > most };
}

/**
 * @param {Response} response
 * @param {number} most
 */
async function firstLines(response, most) {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  /** @type {string[]} */
  let lines = [];
  for (let rest = ""; reader && lines.length < most; ) {
    const { value, done } = await reader.read().catch(() => {
      throw new Error("error: the answer broke off part-way; the endpoint's log has the cause");
    });
    if (done) break;
    lines = lines.concat((rest + value).split("\n"));
    rest = lines.pop() ?? "";
  }
  reader?.cancel().catch(() => {});
  return lines.slice(0, most);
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
