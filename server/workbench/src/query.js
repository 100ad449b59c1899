// Keeps the query page's editor and its views in step with the address.

import { address, navigate, record } from "./address.js";
import { details } from "./details.js";
import { byId, empty, fill, tabs, undoNotice } from "./dom.js";
import { Editor } from "./editor.js";
import { Output } from "./output.js";
import { project } from "./project.js";
import { recall, remember } from "./storage.js";

/** @typedef {import("./address.js").Address} Address */

const FIRST_QUERY = "SELECT *\nWHERE {\n  ?subject ?predicate ?object\n}\nLIMIT 100\n";

const showView = tabs("output-tabs", (view) => navigate({ ...address, view: view ?? (address.iri && "results") }));
/** @type {Editor} */
let editor;
/** @type {Output} */
let output;
/**
 * The text that the address last gave to the editor. The user may have changed it since.
 * @type {string | undefined}
 */
let base;
/** @type {{iri?: string, controller: AbortController} | undefined} */
let shownDetails;

export const editorText = () => editor.text;

/** Makes the editor, with the text that it had when this browser last showed the page. */
export function startEditor() {
  const kept = recall("draft", "");
  const given = address.query ?? address.draft;
  // A reload keeps the user's changes to the address's query, and a link that is opened does not.
  if (!kept) base = given;
  else if (history.state) base = recall("base", base);
  editor = new Editor({
    parent: byId("editor"),
    label: "SPARQL query",
    text: kept || (given ?? project.portal.defaultTab?.query ?? project.queries[0]?.query ?? FIRST_QUERY),
    language: "sparql",
    keys: { "Mod-Enter": () => run(), "Mod-Shift-Enter": () => run("plan") },
    onChange: () => (keepDraft(), fill(byId("replaced"))),
  });
  output = new Output(undefined, editor, onAnswer);
  byId("run").onclick = () => run();
  byId("explain").onclick = () => run("plan");
  byId("stop").onclick = () => output.stop();
}

/** The answer decides whether there is a tab for the map. */
function onAnswer() {
  if (!byId("query-page").hidden) showQueryPage();
}

function keepDraft() {
  remember("draft", editor.text);
  remember("base", base ?? null);
}

/**
 * Puts a text into the editor, and offers to bring back the old one if it is kept nowhere else.
 * @param {string} text
 * @param {boolean} isOldKept
 */
function replaceText(text, isOldKept) {
  const old = editor.text;
  base = text;
  editor.replace(text);
  keepDraft();
  if (isOldKept || old === editor.text || !old.trim()) return;
  fill(byId("replaced"), undoNotice("The query in the editor was replaced.", () => editor.replace(old)));
}

/**
 * Runs the editor's query, even if its output is already shown.
 * @param {string} [view]
 */
function run(view = address.view === "chart" || address.view === "map" ? address.view : undefined) {
  const { chart, x, y, series } = address;
  output.close();
  output = new Output(editor.text, editor, onAnswer);
  navigate({ query: editor.text, view, chart, x, y, series });
}

/**
 * Replaces the editor's query. Both Undo and Back return to the old one.
 * @param {Pick<Address, "query" | "draft">} target
 */
export function openQuery(target) {
  const [old, given] = [editor.text, address.query ?? address.draft];
  if (old !== given) record({ ...address, query: undefined, draft: old }, given === undefined ? "replaceState" : "pushState");
  replaceText(target.query ?? target.draft ?? "", project.queries.some(({ query }) => query === old));
  navigate(target);
}

/** Forgets the details, which the next `showQueryPage` then reads again. */
export function forgetDetails() {
  shownDetails?.controller.abort();
  shownDetails = undefined;
  fill(byId("details"));
}

export function showQueryPage() {
  const { query, draft, iri } = address;
  const text = query ?? draft;
  // An address with the same query leaves the user's changes to it alone.
  if (text !== undefined && text !== base) replaceText(text, editor.text === base);
  if (query !== output.query) {
    output.close();
    output = new Output(query, editor, onAnswer);
  }
  if (shownDetails && shownDetails.iri !== iri) forgetDetails();
  // The tab stays while the answer is awaited, so that a map which is run again does not flicker.
  byId("map-tab").hidden = !(output.hasShapes ?? (query !== undefined && address.view === "map"));
  const view = showView(address.view ?? (iri && "details"));
  byId("warnings").hidden = view === "details";
  if (view !== "details") return output.show(view);
  if (shownDetails) return;
  shownDetails = { iri, controller: new AbortController() };
  const hint = empty("Choose a class, a property or an IRI in the results.");
  fill(byId("details"), iri === undefined ? hint : details(iri, (query) => openQuery({ query }), shownDetails.controller.signal));
}
