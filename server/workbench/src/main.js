// Puts the page together.

import { address, follow, navigate } from "./address.js";
import { json } from "./api.js";
import { showDiagram } from "./diagram.js";
import { byId, errorBox, fill, tabs } from "./dom.js";
import { showMappings } from "./mappings.js";
import { loadProject, project } from "./project.js";
import { forgetDetails, showQueryPage, startEditor } from "./query.js";
import { showSaved } from "./saved.js";
import { trees } from "./tree.js";

const STATUS_INTERVAL = 1000;

/** The parts of an address that belong to the pages other than the query's. */
const QUERY_PAGE = { page: undefined, focus: undefined, file: undefined, line: undefined };

const showPage = tabs("pages", (page) => navigate({ ...address, ...QUERY_PAGE, page }), "-page");
const showList = tabs("side-tabs", (list) => showList(list));
/** @type {HTMLInputElement} */
const search = byId("search");

function show() {
  const page = showPage(address.page);
  if (page === "diagram") showDiagram(byId("diagram-page"));
  else if (page === "mappings") showMappings();
  else showQueryPage();
}

/** @param {boolean} isOpen On a narrow screen, the lists cover the page. */
function setBrowsing(isOpen) {
  byId("side").classList.toggle("open", isOpen);
  byId("browse").ariaExpanded = String(isOpen);
}

/**
 * Shows the details behind a link, and keeps the query in the address.
 * @param {MouseEvent} event
 */
function followLink(event) {
  const href = event.target instanceof Element && event.target.closest("a")?.getAttribute("href");
  const iri = href && href.startsWith("#") ? new URLSearchParams(href.slice(1)).get("iri") : null;
  if (iri === null || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
  event.preventDefault();
  navigate({ ...address, ...QUERY_PAGE, view: undefined, iri });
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
  showSaved();
  fill(byId("user"), project.user ? `Signed in as ${project.user}` : "");
  byId("user").hidden = !project.user;
  byId("mappings-tab").hidden = !project.dev;
}

/** With --dev, follows the endpoint's reloads. */
async function watch() {
  for (let seen; ; await new Promise((resolve) => setTimeout(resolve, STATUS_INTERVAL))) {
    try {
      const { version, error } = await json("dev/status");
      if (version === seen) continue;
      showBanner(error, "The files have a mistake. Queries still use the last graph that loaded.");
      await load();
      // The first status is that of the graph which the page already shows.
      if (seen !== undefined) {
        forgetDetails();
        show();
      }
      seen = version;
    } catch (error) {
      showBanner(error);
      seen = NaN;
    }
  }
}

showList();
byId("browse").onclick = () => setBrowsing(!byId("side").classList.contains("open"));
search.oninput = () => fill(byId("trees"), trees(search.value));
addEventListener("click", followLink);

await load().catch((error) => showBanner(error, "The project did not load"));
startEditor();
follow(() => (setBrowsing(false), show()));
if (project.dev) watch();
