// Tests the map of an answer's shapes. Each scenario also fails if a request goes to another host.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { after } from "node:test";
import { setTimeout } from "node:timers/promises";
import { press, rows, run } from "./browser.js";
import { scenario } from "./scenario.js";

/** @typedef {import("playwright-core").Page} Page */

const GEO = "http://www.opengis.net/ont/geosparql#";
const EPSG = "http://www.opengis.net/def/crs/EPSG/0/";
/** This is a PNG file of one pixel. */
const TILE = Buffer.from("iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==", "base64");

/** @type {string[]} */
const tilePaths = [];
const tiles = createServer((request, response) => {
  tilePaths.push(request.url ?? "");
  const isTile = request.url?.startsWith("/tiles/");
  response.writeHead(isTile ? 200 : 404, { "content-type": "image/png" }).end(isTile ? TILE : "");
});
await once(tiles.listen(0, "127.0.0.1").unref(), "listening");
after(() => tiles.close());
const tileServer = `http://127.0.0.1:${/** @type {import("node:net").AddressInfo} */ (tiles.address()).port}`;

/**
 * Runs a query with a row for each shape, and waits for its map. An object is taken as GeoJSON.
 * @param {Page} page
 * @param {Record<string, string | object>} shapes The shapes, by their names.
 */
async function showMap(page, shapes) {
  const values = Object.entries(shapes).map(([name, shape]) => {
    const [text, type] = typeof shape === "string" ? [shape, "wktLiteral"] : [JSON.stringify(shape), "geoJSONLiteral"];
    return `(${JSON.stringify(name)} ${JSON.stringify(text)}^^<${GEO}${type}>)`;
  });
  await run(page, `SELECT ?name ?shape { VALUES (?name ?shape) { ${values.join(" ")} } } ORDER BY ?name`);
  await press(page, "Map");
  await page.locator("#map .summary").waitFor();
}

/**
 * Waits until the shapes are drawn, and finds the middle of the map on the page.
 * @param {Page} page
 */
async function middle(page) {
  await page.locator(".map-shapes canvas").waitFor();
  const box = await page.getByRole("application").boundingBox();
  assert.ok(box);
  return { x: box.x + box.width / 2, y: box.y + box.height / 2 };
}

/**
 * Points at a place this many pixels east of the map's middle, and reads the row that appears.
 * @param {Page} page
 */
async function pointAt(page, east = 0) {
  const { x, y } = await middle(page);
  await page.mouse.move(x + east, y, { steps: 2 });
  return page.locator(".map-card dd").filter({ visible: true }).allInnerTexts();
}

/**
 * Waits for a condition, for at most 30 seconds.
 * @param {() => boolean | Promise<boolean>} holds
 */
async function until(holds) {
  const deadline = Date.now() + 30_000;
  while (!(await holds())) {
    assert.ok(Date.now() < deadline, `timed out: ${holds}`);
    await setTimeout(100);
  }
}

/** @param {Page} page */
function notes(page) {
  return page.locator("#map .summary > span:not(.key)").allInnerTexts();
}

scenario("the map is offered only for an answer with shapes", async (page) => {
  const tab = page.getByRole("button", { name: "Map", exact: true });
  await run(page, "SELECT ?text { VALUES ?text { 'POINT(1 2)' } }");
  await rows(page);
  assert.equal(await tab.count(), 0);

  await showMap(page, { "<b>Oslo</b>": "POINT(10.75 59.91)" });
  assert.deepEqual(await pointAt(page), ["<b>Oslo</b>"]);
  await page.reload();
  assert.deepEqual(await pointAt(page), ["<b>Oslo</b>"]);

  await run(page, "SELECT ?n { VALUES ?n { 7 } }");
  assert.deepEqual(await rows(page), ["7"]);
  assert.equal(await tab.count(), 0);
});

scenario("each coordinate system and each spelling gives the same place", async (page) => {
  const spellings = [
    "POINT(120 0)",
    "<http://www.opengis.net/def/crs/OGC/1.3/CRS84> point (1.2E2 +0.0e-1)",
    `<${EPSG}4326> POINT(0 120)`,
    `<${EPSG}4326> GeometryCollection(Point Empty, LineString Z (0 119 5, 0 121 5), Point(5 125))`,
    `<${EPSG}3857> POINT(13358338.9 0)`,
    "MULTIPOINT ZM (EMPTY, (120 0 1 2))",
    "POINT(120 0 7)",
    { type: "Point", coordinates: [120, 0, 7] },
  ];
  for (const [index, shape] of spellings.entries()) {
    // The two corners put 120° east on the equator in the middle of the map.
    await showMap(page, { corners: "MULTIPOINT(110 -10, 130 10)", [index]: shape });
    assert.deepEqual(await pointAt(page), [String(index)], JSON.stringify(shape));
  }
});

scenario("a hole is left open, whichever way the rings wind", async (page) => {
  for (const hole of ["-2 -2, 2 -2, 2 2, -2 2, -2 -2", "-2 -2, -2 2, 2 2, 2 -2, -2 -2"]) {
    await showMap(page, { land: `POLYGON((-10 -10, 10 -10, 10 10, -10 10, -10 -10), (${hole}))` });
    assert.deepEqual([await pointAt(page), await pointAt(page, 70)], [[], ["land"]]);
    const isPainted = await page.locator(".map-shapes canvas").evaluate((/** @type {HTMLCanvasElement} */ canvas) => {
      return [0, 70].map((east) => Boolean(canvas.getContext("2d")?.getImageData(canvas.width / 2 + east, canvas.height / 2, 1, 1).data[3]));
    });
    assert.deepEqual(isPainted, [false, true]);
  }
});

scenario("shapes that cannot be drawn are counted", async (page) => {
  const malformed = ["POINT(1)", "POINT(1 2) 3", "POINT(1.2.3 4)", "POLYGON((0 0, 1 1)", "LINESTRING(1 2)", "Oslo", { type: "Point", coordinates: [[1, 2]] }, {}];
  const empty = ["", "POINT EMPTY", "geometrycollection(polygon z empty)", { type: "MultiPoint", coordinates: [] }];
  const british = [`<${EPSG}27700> POINT(53 18)`, { type: "Point", coordinates: [53, 18], crs: { type: "name", properties: { name: "EPSG:27700" } } }];
  await showMap(page, Object.fromEntries(["POINT(1 2)", "POINT(1 91)", ...malformed, ...empty, ...british].entries()));
  assert.deepEqual(await notes(page), [
    "1 shape",
    "Skipped 4 empty shapes.",
    "Skipped 8 malformed shapes.",
    "Skipped 1 shape outside the range of longitude and latitude.",
    "Left out 2 shapes in another coordinate system. geof:transform(?shape, <http://www.opengis.net/def/crs/OGC/1.3/CRS84>) shows such shapes.",
  ]);
});

scenario("the mouse and the keyboard move the map and choose shapes", async (page) => {
  await showMap(page, { a: "POINT(0 0)", b: "MULTIPOINT(-10 -10, 10 10)" });
  const { x, y } = await middle(page);
  await page.mouse.click(x, y);
  assert.deepEqual(await pointAt(page, 60), ["a"]);
  await page.keyboard.press("n");
  assert.deepEqual(await pointAt(page), ["b"]);
  await page.keyboard.press("Escape");
  assert.deepEqual(await pointAt(page, 60), []);

  // An arrow key moves the map by 128 pixels.
  await page.keyboard.press("ArrowLeft");
  await until(async () => (await pointAt(page, 128)).length > 0);
  await press(page, "Fit all shapes");
  await until(async () => (await pointAt(page)).length > 0);
  const scale = await page.locator(".ol-scale-line").innerText();
  await page.mouse.wheel(0, -600);
  await page.locator(".ol-scale-line").filter({ hasNotText: scale }).waitFor();
});

scenario("the map draws more rows than the table, and says when it stops", async (page) => {
  const numbers = Array.from({ length: 230 }, (_, n) => n / 4).join(" ");
  const shape = `STRDT(CONCAT("POINT(", STR(?x), " ", STR(?y), ")"), <${GEO}wktLiteral>)`;
  await run(page, `SELECT (${shape} AS ?shape) { VALUES ?x { ${numbers} } VALUES ?y { ${numbers} } }`);
  await press(page, "Map");
  await page.getByText("50,000 shapes").waitFor();
  assert.deepEqual(await notes(page), ["50,000 shapes", "Only the first 50,000 rows are drawn."]);
});

scenario(
  "the project's tile server gives the background",
  async (page, project) => {
    await showMap(page, { Oslo: "POINT(10.75 59.91)" });
    await page.locator(".map-tiles canvas").waitFor();
    await until(() => tilePaths.includes("/tiles/6/33/18.png"));
    assert.equal(await page.locator(".map-attribution").innerText(), "<i>Surveyors</i>");
    const imageSources = async () => /img-src ([^;]*)/.exec((await page.reload())?.headers()["content-security-policy"] ?? "")?.[1];
    assert.equal(await imageSources(), `'self' data: ${tileServer}`);

    project.edit("ontolake.toml", (text) => text.replace(/\[workbench\][^]*/, ""));
    await until(async () => (await imageSources()) === "'self' data:");
  },
  {
    tileServer,
    prepare: (project) => project.edit("ontolake.toml", (text) => `${text}\n[workbench]\ntiles = "${tileServer}/tiles/{z}/{x}/{y}.png"\nattribution = "<i>Surveyors</i>"\n`),
  },
);

scenario(
  "the map says when tiles do not load",
  async (page) => {
    await showMap(page, { Oslo: "POINT(10.75 59.91)" });
    await page.getByText("Some tiles did not load.").waitFor();
    assert.deepEqual(await pointAt(page), ["Oslo"]);
  },
  { tileServer, prepare: (project) => project.edit("ontolake.toml", (text) => `${text}\n[workbench]\ntiles = "${tileServer}/missing/{z}/{x}/{y}.png"\n`) },
);
