// Fills the views of one query's output. Each is computed when it is first shown.

import { ask, explain, isGeometry } from "./api.js";
import { chart } from "./chart.js";
import { parseMessages } from "./diagnostics.js";
import { byId, empty, errorBox, fill, h, messageOf, withCode } from "./dom.js";
import { plan, whyEmpty } from "./plan.js";
import { results } from "./results.js";

/** @typedef {import("./diagnostics.js").Diagnostic} Diagnostic */
/** @typedef {import("./api.js").Answer} Answer */
/** @typedef {"answer" | "map" | "plan"} Task */

const MOST_ROWS = 1000;
const MOST_MAP_ROWS = 50_000;
/** A map of large shapes has fewer rows, so that their text has about this many characters. */
const MOST_MAP_CHARACTERS = 50_000_000;
const HINTS = {
  results: "Run a query to see its rows. Ctrl+Space completes names from the ontology.",
  chart: "Run a query that gives numbers to see them as bars or lines.",
  map: "Run a query that gives shapes to see them on a map.",
  plan: "Explain a query to see what each source is asked.",
};

/**
 * Estimates from an answer's first rows how many rows its map can hold.
 * @param {Answer} answer
 */
function mostMapRows({ rows }) {
  const characters = rows.flat().reduce((sum, term) => sum + (term?.value.length ?? 0), 0);
  return Math.min(MOST_MAP_ROWS, Math.floor((rows.length * MOST_MAP_CHARACTERS) / characters));
}

export class Output {
  /**
   * Whether the answer has geometry literals, once it has come.
   * @type {boolean | undefined}
   */
  hasShapes;
  #editor;
  #onAnswer;
  /** @type {(() => void) | undefined} */
  #freeMap;
  /**
   * The work that has been started, by its name, with its controller while it runs.
   * @type {Map<Task, AbortController | undefined>}
   */
  #tasks = new Map();
  #isClosed = false;
  /** @type {Answer | undefined} */
  #answer;
  /** @type {Diagnostic[]} */
  #warnings = [];

  /**
   * Clears every view of what an earlier query has left in it.
   * @param {string | undefined} query
   * @param {import("./editor.js").Editor} editor
   * @param {() => void} onAnswer This is called when the answer has come.
   */
  constructor(query, editor, onAnswer) {
    this.query = query;
    this.#editor = editor;
    this.#onAnswer = onAnswer;
    for (const [view, hint] of Object.entries(HINTS)) fill(byId(view), query === undefined && empty(hint));
    fill(byId("warnings"));
    editor.underline([]);
    this.#showStatus();
  }

  /** @param {string | undefined} view */
  show(view) {
    const { query } = this;
    if (query === undefined) return;
    if (view === "plan") return this.#start("plan", ["plan"], (signal) => this.#explain(query, signal));
    this.#start("answer", ["results", "chart", "map"], (signal) => this.#run(query, signal));
    this.#drawChart();
    const answer = this.#answer;
    if (view === "map" && answer) this.#start("map", ["map"], (signal) => this.#drawMap(query, answer, signal));
  }

  stop() {
    for (const controller of this.#tasks.values()) controller?.abort();
  }

  /** Stops the work, and leaves the views to another query. */
  close() {
    this.#isClosed = true;
    this.stop();
    this.#freeMap?.();
  }

  /**
   * Starts a task unless it has been started, and puts its error where its output would be.
   * @param {Task} name
   * @param {string[]} views
   * @param {(signal: AbortSignal) => Promise<void>} work
   */
  async #start(name, views, work) {
    if (this.#tasks.has(name)) return;
    const controller = new AbortController();
    this.#tasks.set(name, controller);
    this.#showStatus();
    try {
      await work(controller.signal);
    } catch (error) {
      if (this.#isClosed) return;
      // A plan that was shown before the query failed stays below the error.
      for (const view of views) byId(view).prepend(controller.signal.aborted ? empty("The query was stopped.") : errorBox(error));
      this.#underline(parseMessages(messageOf(error)));
    }
    this.#tasks.set(name, undefined);
    if (!this.#isClosed) this.#showStatus();
  }

  /**
   * @param {string} query
   * @param {AbortSignal} signal
   */
  async #run(query, signal) {
    const started = performance.now();
    const answer = await ask(query, MOST_ROWS, signal);
    signal.throwIfAborted();
    this.#answer = answer;
    fill(byId("results"), results(query, answer, performance.now() - started));
    this.hasShapes = answer.rows.some((row) => row.some(isGeometry));
    this.#onAnswer();
    if (this.#warnings.length === 0) this.#warn(answer.warnings);
    if (answer.rows.length > 0) return;
    const place = h("div", { className: "padded" }, empty("Nothing matches this query."));
    byId("results").append(place);
    // The answer stands even if its reasons cannot be had.
    const reasons = await explain(query, false, signal).then(whyEmpty, () => false);
    if (reasons instanceof Node) fill(place, reasons);
  }

  /**
   * Shows the plan at once, and adds its figures when the query has run.
   * @param {string} query
   * @param {AbortSignal} signal
   */
  async #explain(query, signal) {
    for (const analyze of [false, true]) {
      const explanation = await explain(query, analyze, signal);
      signal.throwIfAborted();
      fill(byId("plan"), plan(explanation));
      this.#warn(explanation.warnings?.map((warning) => ({ ...warning, severity: "warning" })) ?? []);
    }
  }

  #drawChart() {
    if (this.#answer && !byId("chart").hidden) chart(byId("chart"), this.query ?? "", this.#answer);
  }

  /**
   * Draws the table's rows at once. If the answer has more, it runs the query again for them.
   * @param {string} query
   * @param {Answer} answer
   * @param {AbortSignal} signal
   */
  async #drawMap(query, answer, signal) {
    const { drawMap } = await import("./map.js");
    signal.throwIfAborted();
    this.#freeMap = drawMap(byId("map"), query, answer);
    const most = mostMapRows(answer);
    if (!answer.isCut || most <= MOST_ROWS) return;
    const longer = await ask(query, most, signal);
    signal.throwIfAborted();
    this.#freeMap();
    this.#freeMap = drawMap(byId("map"), query, longer);
  }

  /** @param {Diagnostic[]} warnings */
  #warn(warnings) {
    this.#warnings = warnings;
    const items = warnings.map((warning) => {
      const { line, column, message } = warning;
      const place = h("button", { title: "Show in the query", onclick: () => this.#editor.select(warning) }, `${line}:${column}`);
      return h("li", {}, Boolean(line) && place, h("span", {}, withCode(message)));
    });
    fill(byId("warnings"), items);
    this.#underline([]);
  }

  /**
   * Underlines the warnings and these errors, unless the editor holds another text by now.
   * @param {Diagnostic[]} errors
   */
  #underline(errors) {
    if (this.#editor.text === this.query) this.#editor.underline([...this.#warnings, ...errors.filter(({ file }) => file === "query")]);
  }

  #showStatus() {
    const isBusy = [...this.#tasks.values()].some(Boolean);
    byId("stop").hidden = !isBusy;
    fill(byId("status"), isBusy && "Running…");
  }
}
