// Draws the shapes of an answer on a map. The page loads this file when it first shows one.

import * as ol from "../vendor/openlayers.js";
import { basemap, colorOf } from "./basemap.js";
import { colorClass, count, fill, h, withCode } from "./dom.js";
import { prefixesOf } from "./names.js";
import { project } from "./project.js";
import { Selection } from "./selection.js";
import { CRS84, shapesOf } from "./shapes.js";

/** @typedef {import("./api.js").Answer} Answer */

/** Web Mercator ends at about 85° north and south. */
const MERCATOR_DEGREES = [-360, -85.06, 360, 85.06];
/** The first view of one point is at this zoom level, at which the coastline still shows. */
const POINT_ZOOM = 6;
const MAX_FIT_ZOOM = 19;
/** With more shapes than this, points are drawn smaller. */
const MANY_SHAPES = 2000;
const KEYS = "Arrow keys pan, + and - zoom, N and P choose the next and the previous shape.";

const darkScheme = matchMedia("(prefers-color-scheme: dark)");

/**
 * @param {string} className A class that sets `--color`.
 * @param {number} radius The radius of a point, in pixels.
 * @param {number} width The width of a line, in pixels.
 */
function styleOf(className, radius, width) {
  const color = colorOf(className);
  return new ol.Style({
    fill: new ol.Fill({ color: colorOf(className, 0.25) }),
    stroke: new ol.Stroke({ color, width }),
    image: new ol.Circle({ radius, fill: new ol.Fill({ color }), stroke: new ol.Stroke({ color: colorOf("map-halo"), width: radius / 5 }) }),
  });
}

/**
 * Tells what the map does not show.
 * @param {Answer} answer
 * @param {Record<import("./shapes.js").SkipReason, number>} skipped
 */
function notesOf({ isCut, rows }, { empty, malformed, outOfRange, otherCrs }) {
  const notes = [
    isCut && `Only the first ${count(rows.length, "row")} are drawn.`,
    empty > 0 && `Skipped ${count(empty, "empty shape")}.`,
    malformed > 0 && `Skipped ${count(malformed, "malformed shape")}.`,
    outOfRange > 0 && `Skipped ${count(outOfRange, "shape")} outside the range of longitude and latitude.`,
    otherCrs > 0 && `Left out ${count(otherCrs, "shape")} in another coordinate system. \`geof:transform(?shape, <${CRS84}>)\` shows such shapes.`,
  ];
  return notes.map((note) => note && h("span", { className: "quiet" }, withCode(note)));
}

/**
 * Fills `place` with a map. The function that it returns frees the map.
 * @param {HTMLElement} place
 * @param {string} query
 * @param {Answer} answer
 * @returns {() => void}
 */
export function drawMap(place, query, answer) {
  const { shapes, skipped } = shapesOf(answer);
  const columns = [...new Set(shapes.map(({ column }) => column))].sort((a, b) => a - b);
  const legend = columns.map((column, index) => h("span", { className: `key ${colorClass(index)}` }, answer.columns[column]));
  const summary = h("div", { className: "row summary" }, h("span", {}, count(shapes.length, "shape")), legend, notesOf(answer, skipped));
  fill(place, summary);
  if (shapes.length === 0) return () => {};

  const projection = shapes.every(({ geometry }) => ol.containsExtent(MERCATOR_DEGREES, geometry.getExtent())) ? "EPSG:3857" : "EPSG:4326";
  const features = shapes.map(({ geometry }, index) => {
    const feature = new ol.Feature(geometry.transform("EPSG:4326", projection));
    feature.setId(index);
    return feature;
  });
  const source = new ol.VectorSource({ features });
  const view = new ol.View({ projection, multiWorld: true, maxZoom: 22 });
  const interactions = ol.defaultInteractions({ altShiftDragRotate: false, pinchRotate: false });
  const target = h("div", { className: "map-canvas", tabIndex: 0, role: "application", ariaLabel: `Map. ${KEYS}` });
  const map = new ol.Map({ view, interactions, controls: [new ol.ScaleLine()] });
  const selection = new Selection(map, source, shapes, answer, prefixesOf(query));

  const fit = () => {
    const extent = source.getExtent() ?? [];
    const isPoint = extent[0] === extent[2] && extent[1] === extent[3];
    view.fit(extent, { size: map.getSize(), padding: [44, 72, 44, 72], maxZoom: isPoint ? POINT_ZOOM : MAX_FIT_ZOOM });
  };
  /** @type {(text: string, title: string, onclick: () => void) => HTMLElement} */
  const button = (text, title, onclick) => h("button", { title, ariaLabel: title, onclick }, text);
  const buttons = [
    button("+", "Zoom in", () => view.adjustZoom(1)),
    button("−", "Zoom out", () => view.adjustZoom(-1)),
    button("Fit", "Fit all shapes", fit),
    button("‹", "Previous shape", () => selection.step(-1)),
    button("›", "Next shape", () => selection.step(1)),
  ];
  summary.append(h("div", { className: "row end map-buttons" }, buttons));
  const { tiles, attribution } = project.workbench;
  const credit = tiles && attribution && h("small", { className: "map-attribution" }, attribution);
  const frame = h("div", { className: "map-frame" }, target, selection.card, credit);
  frame.onkeydown = ({ key, ctrlKey, metaKey, altKey }) => {
    if (ctrlKey || metaKey || altKey) return;
    if (key === "Escape") selection.choose(undefined);
    else if (/^[np]$/i.test(key)) selection.step(key.toLowerCase() === "n" ? 1 : -1);
  };
  target.onpointerdown = () => target.focus({ preventScroll: true });
  place.append(frame);

  const tileNote = h("span", { className: "quiet" }, "Some tiles did not load.");
  const paint = () => {
    const [radius, width] = shapes.length > MANY_SHAPES ? [2.5, 1] : [5, 2];
    const styles = new Map(columns.map((column, index) => [column, styleOf(colorClass(index), radius, width)]));
    map.setLayers([
      ...basemap(projection, tiles, () => summary.lastChild?.before(tileNote)),
      // This layer is moved as one image during a pan or a zoom, however many shapes it has.
      new ol.VectorImageLayer({ source, className: "map-shapes", style: (feature) => styles.get(shapes[Number(feature.getId())].column) }),
      new ol.VectorLayer({ source: selection.highlight, style: styleOf("map-highlight", 7, 3) }),
    ]);
  };
  // The map has no size to fit the shapes into while its tab is hidden.
  const fitOnceShown = () => (map.getSize()?.every(Boolean) ? fit() : map.once("change:size", fitOnceShown));
  map.setTarget(target);
  fitOnceShown();
  paint();
  darkScheme.addEventListener("change", paint);
  return () => {
    darkScheme.removeEventListener("change", paint);
    map.dispose();
  };
}
