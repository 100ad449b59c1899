// Completes the classes, properties, variables and keywords of a query.

import * as cm from "../vendor/codemirror.js";
import { prefixesOf, sparqlName } from "./names.js";
import { project } from "./project.js";

const KEYWORDS = `SELECT DISTINCT WHERE CONSTRUCT DESCRIBE ASK PREFIX FROM NAMED GRAPH OPTIONAL UNION MINUS
  LATERAL FILTER EXISTS NOT BIND VALUES SERVICE GROUP ORDER BY HAVING ASC DESC LIMIT OFFSET COUNT SUM AVG MIN MAX
  MEDIAN PERCENTILE SAMPLE GROUP_CONCAT BOUND COALESCE STR LANG DATATYPE CONCAT CONTAINS STRSTARTS STRENDS STRLEN SUBSTR
  UCASE LCASE REGEX REPLACE ROUND YEAR MONTH DAY NOW`.split(/\s+/);

/** @param {import("@codemirror/autocomplete").CompletionContext} context */
function complete(context) {
  const word = context.matchBefore(/[?$]?[\w:-]*/);
  const before = context.state.sliceDoc(context.state.doc.lineAt(context.pos).from, context.pos);
  const closed = before.replace(/<[^\s<>]*>|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'/g, "");
  // Nothing is offered unasked in a comment, a string, an IRI or a number, or after one letter.
  const isQuiet = /[#"']|<[^\s<>?]+$/.test(closed) || /^(\w?|\d+)$/.test(word?.text ?? "");
  if (!word || (isQuiet && !context.explicit)) return null;

  const text = context.state.doc.toString();
  if (/^[?$]/.test(word.text)) {
    const others = [...text.matchAll(/[?$]\w+/g)].filter((match) => match.index !== word.from);
    const names = new Set(others.map(([name]) => name));
    return { from: word.from, options: [...names].map((label) => ({ label })) };
  }
  const prefixes = prefixesOf(text);
  const wantsClass = /(\ba|rdf:type)\s+[\w:-]*$/.test(before);
  const terms = [...project.classes.values(), ...project.properties.values()].map(({ iri, isClass }) => ({
    label: sparqlName(iri, prefixes),
    detail: isClass ? "class" : "property",
    boost: isClass === wantsClass ? 10 : 0,
  }));
  return { from: word.from, options: [...terms, ...KEYWORDS.map((label) => ({ label, boost: 20 * Number(!wantsClass) }))] };
}

/**
 * Takes the item that is chosen, or else the first.
 * @param {import("@codemirror/view").EditorView} view
 */
function accept(view) {
  return cm.acceptCompletion(view) || (cm.moveCompletionSelection(true)(view) && cm.acceptCompletion(view));
}

/** No item is chosen when the list opens, so Enter starts a new line until the user chooses one. */
export const completion = [
  cm.autocompletion({ override: [complete], icons: false, selectOnOpen: false, interactionDelay: 0 }),
  cm.keymap.of([{ key: "Tab", run: accept }]),
];
