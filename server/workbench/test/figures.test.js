// Tests the diagram of the classes, and the charts of an answer.

import assert from "node:assert/strict";
import { press, run } from "./browser.js";
import { scenario } from "./scenario.js";

/** @typedef {import("playwright-core").Page} Page */

/**
 * Reads each box of the diagram as its class and then its properties.
 * @param {Page} page
 */
async function boxes(page) {
  await page.locator(".diagram").waitFor();
  return page.locator(".diagram .class").evaluateAll((all) => all.map((box) => [...box.querySelectorAll("text")].map((text) => text.textContent).join(" ")));
}

/**
 * Names the sources whose colours a class or property has, as the legend tells them.
 * @param {Page} page
 * @param {string} name
 */
function colorsOf(page, name) {
  return page.locator(`.diagram a[aria-label^="${name},"]`).first().evaluate((link) => {
    const fills = [...link.querySelectorAll("circle, rect")].map((mark) => getComputedStyle(mark).fill);
    return [...document.querySelectorAll(".legend .badge")].filter((badge) => fills.includes(getComputedStyle(badge).color)).map((badge) => badge.textContent);
  });
}

scenario("the diagram shows the classes and their properties in the colours of their sources", async (page) => {
  await press(page, "Diagram");
  const all = await boxes(page);
  assert.equal(all.length, 11);
  assert.ok(all.includes(":Person :born :name") && all.includes(":Test :analyte :takenOn :value"), all.join());
  assert.deepEqual([await page.locator(".generalization").count(), await page.locator(".association").count()], [9, 3]);
  assert.deepEqual(await colorsOf(page, ":Nurse"), ["clinic"]);
  assert.deepEqual(await colorsOf(page, ":testOf"), ["lab"]);
  assert.deepEqual(await colorsOf(page, ":Patient"), ["clinic", "lab"]);

  await page.locator(".diagram").getByRole("link", { name: ":Patient" }).click();
  await press(page, "Show in the diagram");
  assert.deepEqual((await boxes(page)).map((box) => box.split(" ")[0]).sort(), [":Clinician", ":Patient", ":Person", ":Test"]);
});

scenario(
  "without an ontology, the diagram follows the templates of the mappings",
  async (page) => {
    await press(page, "Diagram");
    const all = await boxes(page);
    assert.ok(all.includes(":Patient :born :name") && all.includes(":Nurse :name"), all.join());
    await page.getByLabel("Show").selectOption(":Nurse");
    assert.deepEqual(await page.locator(".diagram text").allTextContents(), [":hasDoctor", ":seenBy", ":Nurse", ":name", ":Patient", ":born", ":name"]);
  },
  { prepare: (project) => project.write("ontology.ttl", "") },
);

scenario(
  "the diagram of a large ontology starts with one class",
  async (page) => {
    await press(page, "Diagram");
    assert.equal((await boxes(page)).length, 4);
    await page.getByLabel("Show").selectOption("All classes");
    assert.equal((await boxes(page)).length, 61);
    assert.ok((await boxes(page)).includes(":C0 :next ↻"));
  },
  {
    prepare(project) {
      const classes = Array.from({ length: 50 }, (_, n) => `:C${n} a owl:Class .`).join("\n");
      project.edit("ontology.ttl", (text) => `${text}${classes} :next rdfs:domain :C0 ; rdfs:range :C0 .`);
    },
  },
);

scenario("numbers by name are drawn as bars", async (page) => {
  await run(page, "SELECT ?name ?n { VALUES (?name ?n) { ('a' 30) ('b' -10) ('c' UNDEF) } } ORDER BY ?name");
  await press(page, "Chart");
  await page.locator(".bars").waitFor();
  assert.deepEqual(await page.locator(".bars span").allInnerTexts(), ["a", "30", "b", "-10", "c", "–"]);
  const places = await page.locator(".bars .mark").evaluateAll((bars) => bars.map(({ style }) => [style.marginLeft, style.width]));
  assert.deepEqual(places, [["25%", "75%"], ["0%", "25%"]]);

  await run(page, "SELECT ?name { [] :name ?name }");
  await page.locator("#chart").getByText("A chart needs a column of numbers").waitFor();
});

scenario("numbers by date are drawn as lines, and the address keeps the settings", async (page) => {
  const values = "('2025-01-31' 'a' 3) ('2025-01-01' 'a' 1) ('2025-01-11' 'a' 2) ('2025-01-01' 'b' 5)";
  await run(page, `SELECT (xsd:date(?d) AS ?day) ?kind ?n { VALUES (?d ?kind ?n) { ${values} } } ORDER BY ?kind`);
  await press(page, "Chart");
  const line = await page.locator(".lines polyline").first().getAttribute("points");
  const [first, second, third] = (line ?? "").split(" ").map((point) => point.split(",").map(Number));
  assert.equal(((second[0] - first[0]) / (third[0] - first[0])).toFixed(3), "0.333");
  assert.ok(first[1] > second[1] && second[1] > third[1], line ?? "");
  assert.deepEqual(await page.locator("#chart .key").allInnerTexts(), ["a", "b"]);

  await page.getByLabel("Kind", { exact: true }).selectOption("Bars");
  await page.getByLabel("By", { exact: true }).selectOption("kind");
  await page.reload();
  await page.locator(".bars").waitFor();
  assert.deepEqual(await page.locator(".bars .label").allInnerTexts(), ["a", "a", "a", "b"]);
});
