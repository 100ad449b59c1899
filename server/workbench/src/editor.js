// The editors of queries and mappings.

import * as cm from "../vendor/codemirror.js";
import { messageOf } from "./dom.js";
import { project, written } from "./project.js";

const KEYWORDS = `SELECT DISTINCT WHERE CONSTRUCT DESCRIBE ASK PREFIX FROM NAMED GRAPH OPTIONAL UNION MINUS
  FILTER EXISTS NOT BIND VALUES SERVICE GROUP ORDER BY HAVING ASC DESC LIMIT OFFSET COUNT SUM AVG MIN MAX
  SAMPLE GROUP_CONCAT BOUND COALESCE STR LANG DATATYPE CONCAT CONTAINS STRSTARTS STRENDS STRLEN SUBSTR
  UCASE LCASE REGEX REPLACE ROUND YEAR MONTH DAY NOW`.split(/\s+/);

/** @param {import("@codemirror/autocomplete").CompletionContext} context */
function complete(context) {
  const word = context.matchBefore(/[?$]?[\w:-]*/);
  const before = context.state.sliceDoc(context.state.doc.lineAt(context.pos).from, context.pos);
  const closed = before.replace(/<[^\s<>]*>|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'/g, "");
  // In a comment, a string or an IRI, and after `a`, Enter should start a new line.
  const isQuiet = /[#"']|<[^\s<>?]+$/.test(closed) || /^(\w?|\d+)$/.test(word?.text ?? "");
  if (!word || (isQuiet && !context.explicit)) return null;

  const text = context.state.doc.toString();
  if (/^[?$]/.test(word.text)) {
    const others = [...text.matchAll(/[?$]\w+/g)].filter((match) => match.index !== word.from);
    const names = new Set(others.map(([name]) => name));
    return { from: word.from, options: [...names].map((label) => ({ label })) };
  }
  // The query's own prefixes hide those of the project.
  const prefixes = new Map(project.prefixes);
  for (const [, name, iri] of text.matchAll(/PREFIX\s+([\w.-]*):\s*<([^>]*)>/gi)) prefixes.set(name, iri);
  const wantsClass = /(\ba|rdf:type)\s+[\w:-]*$/.test(before);
  const terms = [...project.classes.values(), ...project.properties.values()].map(({ iri, isClass }) => ({
    label: written(iri, [...prefixes]),
    detail: isClass ? "class" : "property",
    boost: isClass === wantsClass ? 10 : 0,
  }));
  return { from: word.from, options: [...terms, ...KEYWORDS.map((label) => ({ label, boost: 20 * Number(!wantsClass) }))] };
}

/** @type {import("@codemirror/language").StreamParser<unknown>} */
const obda = {
  token(stream) {
    if (stream.sol() && stream.match(/^\s*;.*/)) return "comment";
    if (stream.sol() && stream.match(/^(mappingId|target|source)\b|^\[\w+\].*|^\]\]/)) return "keyword";
    if (stream.match(/^\{[^}]*\}/)) return "variableName";
    if (stream.match(/^'[^']*'/)) return "string";
    if (stream.match(/^[\w-]*:[^\s{;,]*/)) return "atom";
    stream.match(/^\w+|^./);
    return null;
  },
};

export class Editor {
  #language = new cm.Compartment();
  #view;

  /**
   * @param {HTMLElement} parent
   * @param {string} label
   * @param {Record<string, () => void>} keys
   * @param {() => void} onChange
   */
  constructor(parent, label, keys, onChange) {
    const own = Object.entries(keys).map(([key, action]) => ({ key, run: () => (action(), true) }));
    const extensions = [
      this.#language.of([]),
      cm.lineNumbers(),
      cm.history(),
      cm.bracketMatching(),
      cm.closeBrackets(),
      cm.indentOnInput(),
      cm.syntaxHighlighting(cm.classHighlighter),
      cm.keymap.of([...own, { key: "Tab", run: cm.acceptCompletion }]),
      cm.keymap.of([...cm.closeBracketsKeymap, ...cm.defaultKeymap, ...cm.historyKeymap]),
      cm.EditorView.contentAttributes.of({ "aria-label": label }),
      cm.EditorView.updateListener.of((update) => update.docChanged && onChange()),
    ];
    this.#view = new cm.EditorView({ parent, extensions });
  }

  get text() {
    return this.#view.state.doc.toString();
  }

  /**
   * @param {string} text
   * @param {"sparql" | "turtle" | "obda"} language
   */
  open(text, language) {
    const parser = { sparql: cm.sparql, turtle: cm.turtle, obda }[language];
    const completion = language === "sparql" ? cm.autocompletion({ override: [complete], icons: false }) : [];
    this.#view.dispatch({
      changes: { from: 0, to: this.#view.state.doc.length, insert: text },
      effects: this.#language.reconfigure([cm.StreamLanguage.define(parser), completion]),
    });
    this.mark();
  }

  /** @param {number} number */
  goToLine(number) {
    const { from, to } = this.#line(number);
    this.#view.dispatch({ selection: { anchor: to, head: from }, effects: cm.EditorView.scrollIntoView(from, { y: "center" }) });
    this.#view.focus();
  }

  /**
   * Underlines the places that an error names, and no others.
   * @param {unknown} [error]
   */
  mark(error = "") {
    const places = messageOf(error).matchAll(/^error: (.*)\n *--> .*:(\d+):(\d+)\n.*\n.*\n[ |]*(\^+)/gm);
    const diagnostics = [...places].map(([, message, number, column, carets]) => {
      const line = this.#line(Number(number));
      const from = line.from + [...line.text].slice(0, Number(column) - 1).join("").length;
      return { from, to: Math.min(from + carets.length, line.to), message, severity: /** @type {const} */ ("error") };
    });
    this.#view.dispatch(cm.setDiagnostics(this.#view.state, diagnostics));
  }

  /** @param {number} number */
  #line(number) {
    return this.#view.state.doc.line(Math.min(number, this.#view.state.doc.lines));
  }
}
