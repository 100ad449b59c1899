// Draws series of numbers as bars or as lines.

import { scaleLinear, scalePoint, scaleUtc } from "../vendor/d3.js";
import { colorClass, fill, h, svg } from "./dom.js";

/**
 * @typedef {object} Point
 * @property {string} label The text of its place on the axis.
 * @property {number} x Its place on an axis of numbers or times.
 * @property {number} y Its value, which is not drawn unless it is finite.
 * @property {string} text Its value as the answer spells it.
 */
/** @typedef {{name: string, points: Point[]}} Series */
/** @typedef {{place: (point: Point) => number, ticks: {at: number, text: string}[]}} Axis */

const MARGIN = { top: 10, right: 28, bottom: 28 };
/** A tick of the horizontal axis gets about this many pixels. */
const TICK_WIDTH = 110;
const TICK_CHARACTERS = 15;

const NUMBER = new Intl.NumberFormat("en", { maximumSignificantDigits: 4, maximumFractionDigits: 2, roundingPriority: "morePrecision" });

/** @param {number[]} numbers */
function extent(numbers) {
  const finite = numbers.filter(Number.isFinite);
  return [Math.min(...finite), Math.max(...finite)];
}

/**
 * Keeps evenly spaced items, and at most `most` of them.
 * @template T
 * @param {T[]} items
 * @param {number} most
 */
function thinned(items, most) {
  return items.filter((_, index) => index % Math.ceil(items.length / most) === 0);
}

/**
 * Draws a row of bars for each row of the answer. A negative value's bar goes to the left.
 * @param {Series[]} series Their points are those of the same rows.
 */
export function bars(series) {
  const [least, most] = extent([0, ...series.flatMap(({ points }) => points.map(({ y }) => y))]);
  const percent = scaleLinear([least, least === most ? 1 : most], [0, 100]);
  const rows = series[0].points.map(({ label }, row) => {
    const marks = series.flatMap(({ name, points }, index) => {
      const { y, text } = points[row];
      const bar = h("div", { className: `mark ${colorClass(index)}`, title: `${label}\n${name}: ${text}` });
      const isDrawn = Number.isFinite(y);
      if (isDrawn) Object.assign(bar.style, { marginLeft: `${percent(Math.min(0, y))}%`, width: `${Math.abs(percent(y) - percent(0))}%` });
      return [h("span", { className: "value" }, isDrawn ? NUMBER.format(y) : "–"), h("div", { className: "track" }, isDrawn && bar)];
    });
    const name = h("span", { className: "label", title: label }, label);
    name.style.gridRow = `span ${series.length}`;
    return h("li", {}, name, marks);
  });
  return h("ul", { className: "bars", ariaLabel: "Bar chart" }, rows);
}

/**
 * @param {Point[]} points
 * @param {string} kind The kind of the column that the axis shows.
 * @param {[number, number]} range
 * @returns {Axis}
 */
function horizontalAxis(points, kind, range) {
  const most = Math.max(2, Math.round((range[1] - range[0]) / TICK_WIDTH));
  const labels = [...new Set(points.map(({ label }) => label))];
  const domain = extent(points.map(({ x }) => x));
  if (kind === "time" && domain[0] < domain[1]) {
    const scale = scaleUtc(domain, range);
    const instants = thinned(scale.ticks(most), most).map((date) => date.toISOString());
    // A tick shows only as much of its time as tells it from the others.
    const end = ["-01-01T00:00:00.000Z", "-01T00:00:00.000Z", "T00:00:00.000Z", ":00.000Z", ".000Z", "Z"].find((end) => instants.every((it) => it.endsWith(end)));
    const text = (/** @type {string} */ instant) => instant.slice(0, -(end ?? "").length).replace(/^\d+-(.*)T/, "$1 ");
    return { place: ({ x }) => scale(x), ticks: instants.map((instant) => ({ at: scale(new Date(instant)), text: text(instant) })) };
  }
  if (kind === "number" && domain[0] < domain[1]) {
    const scale = scaleLinear(domain, range);
    const isWhole = points.every(({ x }) => Number.isInteger(x));
    const values = scale.ticks(most).filter((value) => !isWhole || Number.isInteger(value));
    return { place: ({ x }) => scale(x), ticks: values.map((value) => ({ at: scale(value), text: String(value) })) };
  }
  const scale = scalePoint(labels, range).padding(0.5);
  const ticks = thinned(labels, most).map((label) => ({
    at: scale(label) ?? 0,
    text: label.length > TICK_CHARACTERS ? `${label.slice(0, TICK_CHARACTERS - 1)}…` : label,
  }));
  return { place: ({ label }) => scale(label) ?? 0, ticks };
}

/**
 * @param {Series[]} series
 * @param {string} kind
 * @param {number} width
 * @param {number} height
 */
function drawLines(series, kind, width, height) {
  const isPlaced = (/** @type {Point} */ { x, y }) => Number.isFinite(y) && (Number.isFinite(x) || !["time", "number"].includes(kind));
  const all = series.flatMap(({ points }) => points.filter(isPlaced));
  const y = scaleLinear(extent(all.map((point) => point.y)), [height - MARGIN.bottom, MARGIN.top]).nice(5);
  const levels = y.ticks(5).map((value) => ({ at: y(value), text: y.tickFormat(5)(value) }));
  const left = 16 + 8 * Math.max(1, ...levels.map(({ text }) => text.length));
  const { place, ticks } = horizontalAxis(all, kind, [left + 8, width - MARGIN.right]);
  const marks = series.map(({ name, points }, index) => {
    const sorted = points.filter(isPlaced).sort((a, b) => place(a) - place(b));
    const dots = sorted.map((point) =>
      svg("circle", { cx: place(point), cy: y(point.y), r: sorted.length > 100 ? 1.5 : 3.5 }, svg("title", {}, `${point.label}\n${name}: ${point.text}`)),
    );
    return svg("g", { class: colorClass(index) }, svg("polyline", { points: sorted.map((point) => `${place(point)},${y(point.y)}`).join(" ") }), dots);
  });
  return svg(
    "svg",
    { width, height, role: "img", "aria-label": "Line chart" },
    levels.flatMap(({ at, text }) => [svg("line", { x1: left, x2: width, y1: at, y2: at }), svg("text", { x: left - 8, y: at, class: "level" }, text)]),
    ticks.map(({ at, text }) => svg("text", { x: at, y: height - 8, class: "tick" }, text)),
    marks,
  );
}

/**
 * Draws a line for each series, and draws them again when their place changes its size.
 * @param {Series[]} series
 * @param {string} kind The kind of the column that the horizontal axis shows.
 */
export function lines(series, kind) {
  const place = h("div", { className: "lines" });
  const observer = new ResizeObserver(([{ contentRect }]) => {
    if (!place.isConnected) observer.disconnect();
    else if (contentRect.width > 0) fill(place, drawLines(series, kind, contentRect.width, contentRect.height));
  });
  observer.observe(place);
  return place;
}
