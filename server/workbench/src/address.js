// Keeps what the page shows in its address, so that Back and a shared link restore it.

/**
 * @typedef {object} Address
 * @property {string} [page] This is `diagram` or `mappings`, or absent for the query page.
 * @property {string} [view] This is `results`, `chart`, `map`, `plan` or `details`. The default
 *   is the details if there is an IRI, and otherwise the results.
 * @property {string} [query] The query whose output is shown.
 * @property {string} [draft] A query that is in the editor and has not been run.
 * @property {string} [iri] The IRI whose details are shown.
 * @property {string} [chart] The kind of chart, `bar` or `line`.
 * @property {string} [x] The column that labels the chart's values.
 * @property {string} [y] The column of the chart's values, or `*` for every column of numbers.
 * @property {string} [series] The column that splits a chart's rows into lines.
 * @property {string} [focus] The class in the middle of the diagram, or `*` for all classes.
 * @property {string} [file] The mapping file that is open.
 * @property {string} [line] The line of that file which is selected.
 */

/** Browsers refuse very long URLs, so a longer address is kept in the history's entry alone. */
const MOST_CHARACTERS = 200_000;

/** @returns {Address} */
function read() {
  return history.state ?? Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
}

export let address = read();
let onChange = () => {};

/** @param {Address} target */
export function fragment(target) {
  const pairs = Object.entries(target).filter(([, value]) => value !== undefined);
  return `#${new URLSearchParams(pairs.sort(([a], [b]) => a.localeCompare(b)))}`;
}

/**
 * Changes the address and leaves the page as it is.
 * @param {Address} target
 * @param {"pushState" | "replaceState"} method
 */
export function record(target, method) {
  const url = fragment(target);
  if (url !== fragment(address)) history[method](target, "", url.length > MOST_CHARACTERS ? "#" : url);
  address = target;
}

/**
 * Shows another address, from which Back returns.
 * @param {Address} target
 */
export function navigate(target) {
  record(target, "pushState");
  onChange();
}

/**
 * Calls `listener` now, and whenever the page must show another address.
 * @param {() => void} listener
 */
export function follow(listener) {
  onChange = listener;
  addEventListener("popstate", () => {
    address = read();
    listener();
  });
  address = read();
  listener();
}
