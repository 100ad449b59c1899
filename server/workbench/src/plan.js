// The plan as a picture, and the statements that its leaves stand for.

import { count, duration, h, sourceBadge, sourceClass, withCode } from "./dom.js";

/** @typedef {{rows?: number, elapsed_ms?: number}} Measured */
/** @typedef {Measured & {source: string, sql: string}} Statement */
/**
 * @typedef {object} Translation
 * @property {number} translation_ms
 * @property {string} iq
 * @property {string} plan
 * @property {Statement[]} source_queries
 * @property {string[]} not_pushed
 * @property {{message: string, line: number, column: number, length: number}[]} [warnings]
 * @property {string[]} [empty] The reasons why the answer must be empty.
 * @property {boolean} [timed_out] Whether the figures are those up to a time-out.
 */
/** @typedef {Measured & Translation} Explanation */
/** @typedef {{operator: string, detail: string, inputs: Step[]}} Step */

const MOST_STATEMENTS = 100;

/** What a box says in place of the operator's name, by how the operator's line begins. */
const NAMES = /** @type {const} */ ([
  [/^BindJoin/, "Join across sources"],
  [/^\w+Join (Left|Right)Anti/, "Not exists"],
  [/^\w+Join (Left|Right)(Semi|Mark)/, "Exists"],
  [/^\w+Join (Left|Right)/, "Optional"],
  [/^NestedLoopJoin \(/, "Product"],
  [/^\w+Join/, "Join"],
  [/^Aggregate.* computing /, "Group"],
  [/^Aggregate/, "Distinct"],
  [/^Compute/, "Filter"],
]);

/**
 * A plan has a line for each operator, indented under the one that reads it.
 * @param {string} text
 */
function parse(text) {
  /** @type {Step} */
  const root = { operator: "Answer", detail: "", inputs: [] };
  const open = [{ depth: -1, step: root }];
  for (const [line, { length: depth }, operator] of text.matchAll(/^( *)([A-Z]\w*).*$/gm)) {
    open.splice(open.findLastIndex((above) => above.depth < depth) + 1);
    // These only compute columns.
    if (operator === "Terms" || (operator === "Compute" && !line.includes(" where "))) continue;
    const step = { operator, detail: line.trim(), inputs: [] };
    open.at(-1)?.step.inputs.push(step);
    open.push({ depth, step });
  }
  return root;
}

/** @param {Measured} measured */
function figures({ rows, elapsed_ms }) {
  return rows === undefined ? "" : `${count(rows, "row")} · ${duration(elapsed_ms ?? 0)}`;
}

/**
 * @param {Step} step
 * @param {Explanation} explanation
 * @returns {HTMLElement}
 */
function picture({ operator, detail, inputs }, explanation) {
  const name = NAMES.find(([start]) => start.test(detail))?.[1] ?? operator;
  let box = h("div", { className: "box", title: detail }, name);
  if (operator === "Answer") box.append(h("small", {}, figures(explanation)));
  const source = /^(?:Sql|Service|LakeScan) (.*?)\(/.exec(detail)?.[1].replace(operator === "LakeScan" ? /\.[^.]*$/ : "", "");
  if (source !== undefined) {
    const own = explanation.source_queries.filter((statement) => statement.source === source);
    const note = own.length > 1 ? `one of ${own.length} statements` : figures(own[0] ?? {});
    box = h("div", { className: `box leaf ${own.length ? sourceClass(source) : ""}` }, source, h("small", {}, note));
  }
  const branches = inputs.map((input) => picture(input, explanation));
  return h("div", { className: "step" }, box, inputs.length > 0 && h("div", { className: "inputs" }, branches));
}

/**
 * @param {Statement} statement
 * @param {number} longest
 */
function card(statement, longest) {
  const share = h("div");
  share.style.width = `${(100 * (statement.elapsed_ms ?? 0)) / (longest || 1)}%`;
  return h(
    "div",
    { className: `card ${sourceClass(statement.source)}` },
    h("div", { className: "row" }, sourceBadge(statement.source), h("span", { className: "quiet end" }, figures(statement))),
    statement.rows !== undefined && h("div", { className: "meter" }, share),
    h("pre", {}, statement.sql),
  );
}

/**
 * Tells why the answer must be empty, if the plan shows that it must.
 * @param {Explanation} explanation
 */
export function whyEmpty({ empty = [] }) {
  // A reason that starts with a place is a warning, which the page shows already.
  const texts = new Set(empty.map((reason) => reason.replace(/^(\d+:\d+): [^]*/, "see the warning at $1")));
  const reasons = [...texts].map((text) => h("li", {}, withCode(text)));
  return reasons.length > 0 && h("div", { className: "callout" }, h("strong", {}, "Why the answer is empty"), h("ul", {}, reasons));
}

/** @param {Explanation} explanation */
export function plan(explanation) {
  const { source_queries: statements, not_pushed: obstacles } = explanation;
  const longest = statements.reduce((most, statement) => Math.max(most, statement.elapsed_ms ?? 0), 0);
  const omitted = statements.length - MOST_STATEMENTS;
  return h(
    "div",
    { className: "padded" },
    explanation.timed_out && h("div", { className: "callout" }, "The query timed out. The figures are those up to that moment."),
    whyEmpty(explanation),
    h("div", { className: "picture", role: "group", ariaLabel: "Operators" }, picture(parse(explanation.plan), explanation)),
    h("h3", {}, `${count(statements.length, "statement")} · translated in ${duration(explanation.translation_ms)}`),
    statements.slice(0, MOST_STATEMENTS).map((statement) => card(statement, longest)),
    omitted > 0 && h("p", { className: "quiet" }, `And ${omitted} more.`),
    obstacles.length > 0 && [h("h3", {}, "Some work is done outside the sources, because"), h("ul", {}, obstacles.map((why) => h("li", {}, why)))],
    h("details", {}, h("summary", {}, "Algebra"), h("pre", {}, explanation.iq)),
    h("details", {}, h("summary", {}, "Operators in full"), h("pre", {}, explanation.plan)),
  );
}
