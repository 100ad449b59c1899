// Reads GeoSPARQL's geometry literals as shapes in longitude and latitude.

import * as ol from "../vendor/openlayers.js";
import { GEO, isGeometry } from "./api.js";

/** @typedef {import("ol/geom/Geometry.js").default} Geometry */
/** @typedef {import("ol/geom/SimpleGeometry.js").default} SimpleGeometry */
/** @typedef {{geometry: Geometry, row: number, column: number}} Shape */
/** @typedef {"empty" | "malformed" | "otherCrs" | "outOfRange"} SkipReason */
/** @typedef {"longitudeFirst" | "latitudeFirst" | "webMercator"} Crs */

export const CRS84 = "http://www.opengis.net/def/crs/OGC/1.3/CRS84";

/** @type {Map<string, Crs>} */
const WKT_SYSTEMS = new Map([
  [CRS84, "longitudeFirst"],
  ["http://www.opengis.net/def/crs/EPSG/0/4326", "latitudeFirst"],
  ["http://www.opengis.net/def/crs/EPSG/0/3857", "webMercator"],
]);
/** Some data counts longitudes from 0 to 360, or goes past 180 to cross the antimeridian. */
const VALID_DEGREES = [-360, -90, 360, 90];
/** Each type of GeoJSON has this many arrays around each of its positions. */
const POSITION_DEPTHS = new Map(Object.entries({ Point: 0, MultiPoint: 1, LineString: 1, MultiLineString: 2, Polygon: 2, MultiPolygon: 3 }));

const [wktFormat, geoJsonFormat] = [new ol.WKT(), new ol.GeoJSON()];

/**
 * Rewrites WKT as OpenLayers' parser needs it: with two numbers in each position, and no empty
 * members. It also refuses text after the shape, which that parser would ignore.
 * @param {string} text
 */
function normalizeWkt(text) {
  let depth = 0;
  for (const { 0: mark, index } of text.matchAll(/[()]/g)) {
    depth += mark === "(" ? 1 : -1;
    if (depth <= 0 && index < text.length - 1) throw new Error("text follows the shape");
  }
  if (!text.includes("(") && !/^\w+(\s+\w+)?\s+EMPTY$/i.test(text)) throw new Error("the shape has no positions");
  return text
    .toUpperCase()
    .replace(/\s+/g, " ")
    .replace(/(POINT|STRING|POLYGON|COLLECTION) ?(ZM|Z|M)\b/g, "$1")
    .replace(/, ?EMPTY\b/g, "")
    .replace(/\( ?EMPTY ?,/g, "(")
    .replace(/\( ?EMPTY ?\)/g, " EMPTY")
    .replace(/(?<=[(,] ?)[-+.\d][^(),]*/g, (position) => {
      const numbers = position.trim().split(" ").map(Number);
      if (numbers.length < 2 || numbers.length > 4 || !numbers.every(Number.isFinite)) throw new Error("a position is malformed");
      return `${numbers[0]} ${numbers[1]}`;
    });
}

/**
 * Reads a `geo:wktLiteral`, which may start with the IRI of its CRS (GeoSPARQL 1.1, §10.8.1).
 * @param {string} text
 * @returns {{geometry: Geometry, crs: Crs | undefined}}
 */
function readWkt(text) {
  const [start = "", iri = CRS84] = /^<([^>]*)>\s*/.exec(text) ?? [];
  return { geometry: wktFormat.readGeometry(normalizeWkt(text.slice(start.length) || "POINT EMPTY")), crs: WKT_SYSTEMS.get(iri) };
}

/**
 * Reads a `geo:geoJSONLiteral`. RFC 7946 allows only CRS84, but PostGIS names any other system in
 * the member `crs` of older GeoJSON. The longitude comes first even if that names EPSG:4326.
 * @param {string} text
 * @returns {{geometry: Geometry, crs: Crs | undefined}}
 */
function readGeoJson(text) {
  const { crs, ...object } = JSON.parse(text);
  const code = crs ? /[:/](CRS84|4326|3857)$/.exec(crs.properties?.name)?.[1] : "CRS84";
  const geometry = /** @type {Geometry} */ (geoJsonFormat.readGeometry(normalizeGeoJson(object)));
  return { geometry, crs: code === "3857" ? "webMercator" : code ? "longitudeFirst" : undefined };
}

/**
 * Checks a GeoJSON geometry, which OpenLayers does not, and keeps two numbers of each position.
 * @param {{type: string, coordinates: unknown[], geometries: any[]}} object
 * @returns {object}
 */
function normalizeGeoJson({ type, coordinates, geometries }) {
  if (type === "GeometryCollection") return { type, geometries: geometries.map(normalizeGeoJson) };
  const depth = POSITION_DEPTHS.get(type);
  if (depth === undefined || !Array.isArray(coordinates)) throw new Error("the object is no geometry");
  if (coordinates.length === 0) return { type: "GeometryCollection", geometries: [] };
  /** @type {(items: any[], depth: number) => unknown[]} */
  const normalize = (items, depth) => {
    if (depth > 0) return items.map((item) => normalize(item, depth - 1));
    if (items.length < 2 || !items.every(Number.isFinite)) throw new Error("a position is malformed");
    return items.slice(0, 2);
  };
  return { type, coordinates: normalize(coordinates, depth) };
}

/**
 * Lists the members of a geometry that are neither collections nor empty.
 * @param {Geometry} geometry
 * @returns {SimpleGeometry[]}
 */
function partsOf(geometry) {
  if (geometry instanceof ol.GeometryCollection) return geometry.getGeometriesArray().flatMap(partsOf);
  const part = /** @type {SimpleGeometry} */ (geometry);
  const numbers = part.getFlatCoordinates();
  // OpenLayers gives an empty point the coordinates NaN.
  if (numbers.every(Number.isNaN)) return [];
  const fewestPositions = part.getType().endsWith("Polygon") ? 3 : part.getType().endsWith("String") ? 2 : 1;
  if (numbers.length < 2 * fewestPositions) throw new Error("the shape has too few positions");
  return [part];
}

/**
 * @param {number[]} input
 * @param {number[]} [output]
 */
function swapAxes(input, output = input) {
  for (let at = 0; at < input.length; at += 2) [output[at], output[at + 1]] = [input[at + 1], input[at]];
  return output;
}

/**
 * Reads a geometry literal, or tells why it cannot be drawn.
 * @param {import("./api.js").Term} term
 * @returns {Geometry | SkipReason}
 */
function readLiteral({ value, datatype }) {
  const text = value.trim();
  if (!text) return "empty";
  try {
    const { geometry, crs } = datatype === `${GEO}wktLiteral` ? readWkt(text) : readGeoJson(text);
    const parts = partsOf(geometry);
    if (parts.length === 0) return "empty";
    if (!crs) return "otherCrs";
    const whole = parts.length === 1 ? parts[0] : new ol.GeometryCollection(parts);
    if (crs === "latitudeFirst") whole.applyTransform(swapAxes);
    if (crs === "webMercator") whole.transform("EPSG:3857", "EPSG:4326");
    return ol.containsExtent(VALID_DEGREES, whole.getExtent()) ? whole : "outOfRange";
  } catch {
    return "malformed";
  }
}

/**
 * Reads every geometry literal of an answer, and counts those that cannot be drawn.
 * @param {import("./api.js").Answer} answer
 */
export function shapesOf({ rows }) {
  /** @type {Shape[]} */
  const shapes = [];
  /** @type {Record<SkipReason, number>} */
  const skipped = { empty: 0, malformed: 0, otherCrs: 0, outOfRange: 0 };
  for (const [row, terms] of rows.entries()) {
    for (const [column, term] of terms.entries()) {
      if (!term || !isGeometry(term)) continue;
      const geometry = readLiteral(term);
      if (typeof geometry === "string") skipped[geometry] += 1;
      else shapes.push({ geometry, row, column });
    }
  }
  return { shapes, skipped };
}
