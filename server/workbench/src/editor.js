// The editors of queries and mappings.

import * as cm from "../vendor/codemirror.js";
import { completion } from "./completion.js";

/** @typedef {import("./diagnostics.js").Diagnostic} Diagnostic */

/** This matches the IRI, string, name or other token with which a text starts. */
const TOKEN = /^(<[^\s<>]*>|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|[?$]?(?:[\p{L}\d_:%-]|\\.|\.(?=[\p{L}\d_]))+|.?)/u;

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

/** An editor holds one document, and that document's history of changes. */
export class Editor {
  #view;

  /**
   * @param {object} options
   * @param {HTMLElement} [options.parent]
   * @param {string} options.label
   * @param {string} options.text
   * @param {"sparql" | "turtle" | "obda"} options.language
   * @param {Record<string, () => void>} options.keys
   * @param {() => void} options.onChange
   */
  constructor({ parent, label, text, language, keys, onChange }) {
    const own = Object.entries(keys).map(([key, action]) => ({ key, run: () => (action(), true) }));
    const extensions = [
      cm.StreamLanguage.define({ sparql: cm.sparql, turtle: cm.turtle, obda }[language]),
      language === "sparql" ? completion : [],
      cm.lineNumbers(),
      cm.history(),
      cm.bracketMatching(),
      cm.closeBrackets(),
      cm.indentOnInput(),
      cm.syntaxHighlighting(cm.classHighlighter),
      cm.keymap.of([...own, ...cm.closeBracketsKeymap, ...cm.defaultKeymap, ...cm.historyKeymap]),
      cm.EditorView.contentAttributes.of({ "aria-label": label }),
      cm.EditorView.updateListener.of((update) => update.docChanged && onChange()),
    ];
    this.#view = new cm.EditorView({ parent, doc: text, extensions });
  }

  get element() {
    return this.#view.dom;
  }

  get text() {
    return this.#view.state.doc.toString();
  }

  /**
   * Replaces the text, in one step that Undo takes back.
   * @param {string} text
   */
  replace(text) {
    if (text === this.text) return;
    const changes = { from: 0, to: this.#view.state.doc.length, insert: text };
    this.#view.dispatch({ changes, annotations: cm.isolateHistory.of("full") });
    this.underline([]);
  }

  /** @param {Pick<Diagnostic, "line" | "column" | "length">} place */
  select(place) {
    const { from, to } = this.#range(place);
    this.#view.dispatch({ selection: { anchor: to, head: from }, effects: cm.EditorView.scrollIntoView(from, { y: "center" }) });
    this.#view.focus();
  }

  /**
   * Underlines the places of these diagnostics, and no others.
   * @param {Diagnostic[]} diagnostics
   */
  underline(diagnostics) {
    const marks = diagnostics.filter(({ line }) => line).map((it) => ({ ...this.#range(it), severity: it.severity, message: it.message }));
    this.#view.dispatch(cm.setDiagnostics(this.#view.state, marks));
  }

  /**
   * Converts a place to offsets within its line. The endpoint counts characters, and the editor
   * counts UTF-16 units.
   * @param {Pick<Diagnostic, "line" | "column" | "length">} place
   */
  #range({ line: number = 1, column = 1, length }) {
    const { doc } = this.#view.state;
    const line = doc.line(Math.max(1, Math.min(number, doc.lines)));
    const characters = [...line.text];
    const [before, rest] = [characters.slice(0, column - 1).join(""), characters.slice(column - 1)];
    const marked = length ? rest.slice(0, length).join("") : (TOKEN.exec(rest.join(""))?.[0] ?? "");
    return { from: line.from + before.length, to: line.from + before.length + marked.length };
  }
}
