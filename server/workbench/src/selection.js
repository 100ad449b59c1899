// Highlights the shape that the user points at or chooses on a map, and shows its row.

import * as ol from "../vendor/openlayers.js";
import { isGeometry } from "./api.js";
import { fill, h } from "./dom.js";
import { cell } from "./results.js";

/** @typedef {import("./shapes.js").Shape} Shape */

/** The pointer finds a shape that is at most this many pixels away. */
const TOLERANCE = 7;

/**
 * Finds the shape at a place. Of several, it takes the smallest, which the others may cover. Points
 * are all as small, so it takes the nearest of those.
 * @param {import("ol").Map} map
 * @param {import("ol/source/Vector.js").default} source
 * @param {number[]} place
 * @returns {number | undefined} The shape's index, which is the id of its feature.
 */
function shapeAt(map, source, [x, y]) {
  const reach = TOLERANCE * (map.getView().getResolution() ?? 0);
  // The map repeats from east to west, and a shape may reach into the next copy of the world.
  const world = ol.getWidth(map.getView().getProjection().getExtent());
  const places = [-1, 0, 1].map((copy) => [x + world * (copy - Math.round(x / world)), y]);
  const hits = places.flatMap((place) =>
    source.getFeaturesInExtent(ol.buffer([...place, ...place], reach)).flatMap((feature) => {
      const geometry = /** @type {Shape["geometry"]} */ (feature.getGeometry());
      const [nearest, [west, south, east, north]] = [geometry.getClosestPoint(place), geometry.getExtent()];
      const distance = geometry.intersectsCoordinate(place) ? 0 : Math.hypot(nearest[0] - place[0], nearest[1] - place[1]);
      return distance <= reach ? { index: Number(feature.getId()), size: east - west + north - south, distance } : [];
    }),
  );
  return hits.sort((a, b) => a.size - b.size || a.distance - b.distance)[0]?.index;
}

export class Selection {
  /** This shows the row of the highlighted shape. */
  card = h("div", { className: "card map-card", role: "status", hidden: true });
  /** This holds the highlighted shape, for a layer above the others. */
  highlight = new ol.VectorSource();
  #map;
  #shapes;
  #answer;
  #prefixes;
  /**
   * The index of the shape that the user has chosen. The pointer highlights no other meanwhile.
   * @type {number | undefined}
   */
  #chosen;
  /** @type {number | undefined} */
  #shown;

  /**
   * @param {import("ol").Map} map
   * @param {import("ol/source/Vector.js").default} source This has a feature for each shape.
   * @param {Shape[]} shapes
   * @param {import("./api.js").Answer} answer
   * @param {import("./names.js").Prefixes} prefixes
   */
  constructor(map, source, shapes, answer, prefixes) {
    this.#map = map;
    this.#shapes = shapes;
    this.#answer = answer;
    this.#prefixes = prefixes;
    const viewport = /** @type {HTMLElement} */ (map.getViewport());
    map.on("click", ({ coordinate }) => this.choose(shapeAt(map, source, coordinate)));
    map.on("pointermove", ({ coordinate, dragging }) => {
      if (dragging) return;
      const index = shapeAt(map, source, coordinate);
      viewport.style.cursor = index === undefined ? "" : "pointer";
      this.#show(this.#chosen ?? index);
    });
    viewport.addEventListener("pointerleave", () => this.#show(this.#chosen));
  }

  /** @param {number | undefined} index */
  choose(index) {
    this.#chosen = index;
    this.card.classList.toggle("chosen", index !== undefined);
    this.#show(index);
  }

  /**
   * Chooses the next or the previous shape, and moves the map to it unless it is in view.
   * @param {1 | -1} direction
   */
  step(direction) {
    const { length } = this.#shapes;
    const index = ((this.#chosen ?? (direction > 0 ? -1 : 0)) + direction + length) % length;
    const [view, extent] = [this.#map.getView(), this.#shapes[index].geometry.getExtent()];
    if (!ol.containsExtent(view.calculateExtent(), extent)) view.fit(extent, { maxZoom: view.getZoom() });
    this.choose(index);
  }

  /** @param {number | undefined} index */
  #show(index) {
    if (index === this.#shown) return;
    this.#shown = index;
    this.highlight.clear();
    this.card.hidden = index === undefined;
    if (index === undefined) return;
    const { geometry, row, column } = this.#shapes[index];
    const { columns, rows } = this.#answer;
    this.highlight.addFeature(new ol.Feature(geometry));
    // The card takes the side of the map on which it does not cover the shape.
    this.card.classList.toggle("west", geometry.getExtent()[0] > (this.#map.getView().getCenter()?.[0] ?? Infinity));
    const values = rows[row].flatMap((term, at) => (term && !isGeometry(term) ? [h("dt", {}, columns[at]), h("dd", {}, cell(term, this.#prefixes))] : []));
    fill(this.card, h("strong", {}, `?${columns[column]} in row ${(row + 1).toLocaleString("en")}`), h("dl", {}, values));
  }
}
