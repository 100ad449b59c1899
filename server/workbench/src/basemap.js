// Makes the layers behind a map's shapes: the land, the project's tiles and the graticule.

import { land } from "../vendor/land.js";
import * as ol from "../vendor/openlayers.js";

/** Past this zoom level, the coarse coastline would put a harbour town in the sea. */
const LAND_MAX_ZOOM = 7;
/** Most tile servers end at this zoom level. Their last tiles are enlarged beyond it. */
const TILES_MAX_ZOOM = 19;

/** OpenLayers changes a topology as it reads it, so it can be read only once. */
const LAND_POLYGONS = new ol.TopoJSON()
  .readFeatures(land)
  .flatMap((feature) => /** @type {import("ol/geom.js").MultiPolygon} */ (feature.getGeometry()).getCoordinates());

/**
 * Resolves one of the page's colours in the current scheme, since a canvas cannot read CSS variables.
 * @param {string} className A class that sets `--color`.
 * @param {number} [opacity]
 */
export function colorOf(className, opacity = 1) {
  const probe = Object.assign(document.createElement("span"), { className });
  probe.style.color = "var(--color)";
  document.body.append(probe);
  const channels = getComputedStyle(probe).color.match(/[\d.]+/g) ?? [];
  probe.remove();
  return `rgba(${channels.slice(0, 3)},${opacity})`;
}

/**
 * Lays a ring of the globe out flat. A ring that crosses the antimeridian goes on past 180°, and
 * Antarctica's, which goes around the globe, is closed at the pole.
 * @param {number[][]} ring
 */
function unwrap(ring) {
  let last = ring[0][0];
  const flat = ring.map(([longitude, latitude]) => [(last = longitude + 360 * Math.round((last - longitude) / 360)), latitude]);
  return Math.abs(last - ring[0][0]) < 180 ? flat : [...flat, [last, -90], [ring[0][0], -90], ring[0]];
}

/** @param {string} projection */
function landLayer(projection) {
  const features = LAND_POLYGONS.map((rings) => new ol.Feature(new ol.Polygon(rings.map(unwrap)).transform("EPSG:4326", projection)));
  const style = new ol.Style({ fill: new ol.Fill({ color: colorOf("map-land") }) });
  return new ol.VectorLayer({ source: new ol.VectorSource({ features }), style, maxZoom: LAND_MAX_ZOOM });
}

/**
 * @param {string} url
 * @param {() => void} onError
 */
function tileLayer(url, onError) {
  const source = new ol.XYZ({ url, maxZoom: TILES_MAX_ZOOM });
  source.on("tileloaderror", onError);
  return new ol.TileLayer({ source, className: "map-tiles" });
}

function graticule() {
  const [fill, stroke] = [new ol.Fill({ color: colorOf("color-7") }), new ol.Stroke({ color: colorOf("map-halo"), width: 3 })];
  const label = { font: "11px system-ui, sans-serif", fill, stroke };
  /** @type {(positive: string, negative: string) => (degrees: number) => string} */
  const format = (positive, negative) => (degrees) => {
    const rounded = Number((degrees - 360 * Math.round(degrees / 360)).toFixed(6));
    return `${Math.abs(rounded)}°${rounded % 180 === 0 ? "" : rounded > 0 ? positive : negative}`;
  };
  return new ol.Graticule({
    strokeStyle: new ol.Stroke({ color: colorOf("color-7", 0.25) }),
    showLabels: true,
    targetSize: 120,
    intervals: [90, 45, 30, 20, 10, 5, 2, 1, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0005, 0.0002, 0.0001],
    lonLabelFormatter: format("E", "W"),
    latLabelFormatter: format("N", "S"),
    lonLabelStyle: new ol.Text({ ...label, textBaseline: "bottom" }),
    latLabelStyle: new ol.Text({ ...label, textAlign: "start", offsetX: 4 }),
    latLabelPosition: 0,
  });
}

/**
 * The land lies under the tiles, so that it shows where they fail to load.
 * @param {string} projection
 * @param {string | null} tiles The URL template of the project's tile server.
 * @param {() => void} onTileError
 */
export function basemap(projection, tiles, onTileError) {
  return [landLayer(projection), ...(tiles ? [tileLayer(tiles, onTileError)] : []), graticule()];
}
