// Puts the page together.

import { ask, json, send } from "./api.js";
import { details } from "./details.js";
import { byId, empty, errorBox, fill, tabs } from "./dom.js";
import { Editor } from "./editor.js";
import { openMapping, refreshMappings } from "./mappings.js";
import { plan } from "./plan.js";
import { loadProject, project } from "./project.js";
import { results } from "./results.js";
import { keep, recall, remember, showSaved } from "./saved.js";
import { trees } from "./tree.js";

const MOST_ROWS = 1000;
const FIRST_QUERY = "SELECT *\nWHERE {\n  ?subject ?predicate ?object\n}\nLIMIT 100\n";
const STATUS_INTERVAL = 1000;

const keys = { "Mod-Enter": run, "Mod-Shift-Enter": explain };
const editor = new Editor(byId("editor"), "SPARQL query", keys, () => remember("draft", editor.text));
const showOutput = tabs("output-tabs", (shown) => shown !== "details" && forgetIri());
const showPage = tabs("pages", (shown) => shown === "mappings-page" && refreshMappings().catch(showBanner));
/** @type {HTMLInputElement[]} */
const [search, queryName] = [byId("search"), byId("query-name")];
let [running, walking] = [new AbortController(), new AbortController()];

/**
 * Runs one thing at a time, and puts its error where its output would be.
 * @param {string} output
 * @param {(query: string, signal: AbortSignal) => Promise<void>} work
 */
async function start(output, work) {
  running.abort();
  const own = (running = new AbortController());
  /** @param {boolean} isBusy */
  const setBusy = (isBusy) => {
    byId("stop").hidden = !isBusy;
    fill(byId("status"), isBusy && "Running…");
  };
  setBusy(true);
  editor.mark();
  fill(byId(output));
  showOutput(output);
  try {
    await work(editor.text, own.signal);
  } catch (error) {
    if (own !== running) return;
    fill(byId(output), own.signal.aborted ? empty("The query was stopped.") : errorBox(error));
    editor.mark(error);
  }
  if (own === running) setBusy(false);
}

function run() {
  return start("results", async (query, signal) => {
    const started = performance.now();
    const answer = await ask(query, MOST_ROWS, signal);
    fill(byId("results"), results(query, answer, performance.now() - started));
  });
}

/** The plan shows at once, and gets its figures when the query has run. */
function explain() {
  return start("plan", async (query, signal) => {
    for (const analyze of [false, true]) {
      const response = await send(`workbench/explain?analyze=${analyze}`, query, "application/json", signal);
      fill(byId("plan"), plan(await response.json()));
    }
  });
}

/** @param {boolean} isOpen On a narrow screen, the lists cover the page. */
function setBrowsing(isOpen) {
  byId("side").classList.toggle("open", isOpen);
  byId("browse").ariaExpanded = String(isOpen);
}

/** @param {string} query */
function open(query) {
  editor.open(query, "sparql");
  showPage("query-page");
  setBrowsing(false);
}

/** The address names the IRI that is shown, so that the browser's history walks back. */
function showIri() {
  const iri = new URLSearchParams(location.hash.slice(1)).get("iri");
  walking.abort();
  if (iri === null) return showOutput("results");
  walking = new AbortController();
  /** @type {import("./details.js").Actions} */
  const actions = {
    run: (query) => (open(query), run()),
    edit: (file, line) => (showPage("mappings-page"), openMapping(file, line).catch(showBanner)),
  };
  fill(byId("details"), details(iri, actions, walking.signal));
  showPage("query-page");
  showOutput("details");
  setBrowsing(false);
}

function forgetIri() {
  if (location.hash && byId("details").querySelector("h2")) history.pushState(null, "", location.pathname);
}

/**
 * @param {unknown} error
 * @param {string} [title]
 */
function showBanner(error, title) {
  byId("banner").hidden = !error;
  fill(byId("banner"), Boolean(error) && errorBox(error, title));
}

async function load() {
  await loadProject();
  document.title = project.portal.title ?? "ontolake";
  fill(byId("title"), document.title);
  fill(byId("trees"), trees(search.value));
  showSaved(byId("saved-lists"), open);
  byId("pages").hidden = !project.dev;
}

/** With --dev, follows the endpoint's reloads. */
async function watch() {
  for (let seen; ; await new Promise((resolve) => setTimeout(resolve, STATUS_INTERVAL))) {
    try {
      const { version, error } = await json("dev/status");
      if (version === seen) continue;
      showBanner(error, "The files have a mistake. Queries still use the last graph that loaded.");
      await load();
      if (!byId("mappings-page").hidden) await refreshMappings();
      seen = version;
    } catch (error) {
      showBanner(error);
      seen = undefined;
    }
  }
}

tabs("side-tabs");
byId("run").onclick = run;
byId("explain").onclick = explain;
byId("stop").onclick = () => running.abort();
byId("browse").onclick = () => setBrowsing(!byId("side").classList.contains("open"));
byId("trees").onclick = ({ target }) => {
  if (target instanceof HTMLAnchorElement && target.hash === location.hash) showIri();
};
search.oninput = () => fill(byId("trees"), trees(search.value));
byId("save-query").onsubmit = (event) => {
  event.preventDefault();
  if (keep(queryName.value, editor.text)) queryName.value = "";
  else showBanner("This browser does not let the page keep anything.");
  showSaved(byId("saved-lists"), open);
};
addEventListener("hashchange", showIri);

await load().catch((error) => showBanner(error, "The project did not load"));
open(recall("draft", "") || (project.portal.defaultTab?.query ?? project.queries[0]?.query ?? FIRST_QUERY));
showIri();
if (project.dev) watch();
