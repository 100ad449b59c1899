// Chooses the columns and the kind of chart for an answer's numbers, and lets the user change them.

import { address, record } from "./address.js";
import { XSD, numberOf } from "./api.js";
import { colorClass, count, empty, fill, h, menu } from "./dom.js";
import { prefixesOf, sparqlName } from "./names.js";
import { bars, lines } from "./plots.js";

/** @typedef {import("./api.js").Term} Term */
/** @typedef {import("./plots.js").Series} Series */
/**
 * @typedef {object} Column
 * @property {string} name
 * @property {"number" | "time" | "text" | "iri"} kind
 * @property {string[]} labels The text of each row's term.
 * @property {number[]} values Each row's number or instant, or NaN if it has none.
 */

const MOST_BARS = 200;
/** There are this many colours. */
const MOST_SERIES = 8;
const TIME_TYPES = ["date", "dateTime", "dateTimeStamp", "gYear", "gYearMonth"].map((name) => XSD + name);

/**
 * Reads a date or time in milliseconds. One without a time zone is taken as UTC, as the axis is.
 * @param {Term} term
 */
function instantOf({ type, value, datatype }) {
  // SQLite keeps dates as text, and queries make months with SUBSTR.
  const isTime = type === "literal" && (TIME_TYPES.includes(datatype ?? "") || /^\d{4}-\d\d(-\d\d([T ].*)?)?$/.test(value));
  const [, day, time, zone] = /^(\d{4}(?:-\d\d){0,2})(?:[T ]([\d:.]+))?(Z|[+-]\d\d:\d\d)?$/.exec(value) ?? [];
  return isTime && day ? Date.parse(time ? `${day}T${time}${zone ?? "Z"}` : day) : NaN;
}

/**
 * @param {string} query
 * @param {import("./api.js").Answer} answer
 * @returns {Column[]}
 */
function columnsOf(query, { columns, rows }) {
  const prefixes = prefixesOf(query);
  return columns.flatMap((name, index) => {
    const terms = rows.map((row) => row[index]);
    const bound = terms.flatMap((term) => term ?? []);
    if (bound.length === 0) return [];
    const labels = terms.map((term) => (term?.type === "uri" ? sparqlName(term.value, prefixes) : (term?.value ?? "(unbound)")));
    if (bound.every((term) => numberOf(term) !== undefined)) {
      return { name, kind: "number", labels, values: terms.map((term) => (term && numberOf(term)) ?? NaN) };
    }
    const values = terms.map((term) => (term ? instantOf(term) : NaN));
    if (values.filter(Number.isFinite).length === bound.length) return { name, kind: "time", labels, values };
    return { name, kind: bound.every(({ type }) => type === "literal") ? "text" : "iri", labels, values };
  });
}

/**
 * Takes the settings from the address, and guesses those that it lacks or that fit no column.
 * @param {Column[]} columns
 * @param {Column[]} numbers
 */
function choose(columns, numbers) {
  /** @param {string | undefined} name */
  const named = (name) => columns.find((column) => column.name === name);
  const firsts = ["time", "text", "iri"].flatMap((kind) => columns.find((column) => column.kind === kind) ?? []);
  const x = named(address.x) ?? firsts[0] ?? (numbers.length > 1 ? numbers[0] : undefined);
  const candidates = numbers.length > 1 ? numbers.filter((column) => column !== x) : numbers;
  const ys = address.y === "*" ? candidates : [candidates.find((column) => column === named(address.y)) ?? candidates[candidates.length - 1]];
  const isOrdered = x?.kind === "time" || x?.kind === "number";
  const isLine = address.chart ? address.chart === "line" : isOrdered;
  const splitters = columns.filter((column) => column !== x && !ys.includes(column));
  // A line has one value at each place, so rows that share a place suggest a column that parts them.
  /** @param {Column} [column] */
  const parts = (column) => new Set(x?.labels.map((label, row) => `${label} ${column?.labels[row]}`)).size === x?.labels.length;
  const guess = parts() ? undefined : splitters.find((column) => column.kind !== "number" && parts(column));
  const series = address.series === "" ? undefined : (splitters.find(({ name }) => name === address.series) ?? guess);
  return { x, ys, candidates, isLine, splitters, series: isLine ? series : undefined };
}

/**
 * Makes a series of each column of numbers, or of each of its parts if a column splits the rows.
 * @param {Column | undefined} x
 * @param {Column[]} ys
 * @param {Column | undefined} splitter
 * @returns {Series[]}
 */
function seriesOf(x, ys, splitter) {
  return ys.flatMap((y) => {
    const points = y.values.map((value, row) => ({ row, label: x?.labels[row] ?? String(row + 1), x: x?.values[row] ?? row + 1, y: value, text: y.labels[row] }));
    if (!splitter) return { name: y.name, points };
    return [...new Set(splitter.labels)].map((part) => ({
      name: ys.length > 1 ? `${part}: ${y.name}` : part,
      points: points.filter(({ row }) => splitter.labels[row] === part),
    }));
  });
}

/**
 * @param {HTMLElement} place
 * @param {string} query
 * @param {import("./api.js").Answer} answer
 */
export function chart(place, query, answer) {
  const columns = columnsOf(query, answer);
  const numbers = columns.filter(({ kind, values }) => kind === "number" && values.some(Number.isFinite));
  if (numbers.length === 0) return fill(place, empty("A chart needs a column of numbers, such as a COUNT, and this answer has none."));
  const { x, ys, candidates, isLine, splitters, series } = choose(columns, numbers);

  /** @type {(label: string, key: keyof typeof address, options: [string, string][], chosen: string) => HTMLElement | false} */
  const setting = (label, key, options, chosen) =>
    options.length > 1 &&
    menu(label, options, chosen, (value) => {
      record({ ...address, [key]: value }, "replaceState");
      chart(place, query, answer);
      /** @type {HTMLElement | null} */ (place.querySelector(`select[aria-label="${label}"]`))?.focus();
    });
  /** @type {(columns: Column[]) => [string, string][]} */
  const names = (columns) => columns.map(({ name }) => [name, name]);
  const settings = [
    setting("Kind", "chart", [["bar", "Bars"], ["line", "Lines"]], isLine ? "line" : "bar"),
    candidates.length > 1 && setting("Values", "y", [...names(candidates), ["*", "all numbers"]], ys.length > 1 ? "*" : ys[0].name),
    setting("By", "x", names(columns.filter((column) => numbers.length > 1 || column !== numbers[0])), x?.name ?? ""),
    isLine && setting("A line for each", "series", [["", "(none)"], ...names(splitters)], series?.name ?? ""),
  ];

  const all = seriesOf(x, ys, series);
  const rows = Math.min(answer.rows.length, isLine ? Infinity : MOST_BARS);
  const shown = all.slice(0, MOST_SERIES).map(({ name, points }) => ({ name, points: points.slice(0, rows) }));
  const legend = shown.map(({ name }, index) => h("span", { className: `key ${colorClass(index)}` }, name));
  const notes = [
    (answer.isCut || rows < answer.rows.length) && `Only the first ${count(rows, "row")} are drawn.`,
    shown.length < all.length && `Only ${shown.length} of ${all.length} series are drawn.`,
  ];
  fill(
    place,
    h("div", { className: "row summary" }, settings),
    h("div", { className: "row summary" }, legend, notes.map((note) => note && h("span", { className: "quiet" }, note))),
    isLine ? lines(shown, x?.kind ?? "number") : bars(shown),
  );
}
