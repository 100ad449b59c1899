// Drives the page of `ontolake endpoint --dev` over a copy of the example.
// `cargo test --test it -- --ignored serve::clients::chromium` sets that up.

import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { after, test } from "node:test";
import { launch, press, write } from "./browser.js";

/** @typedef {import("playwright-core").Page} Page */

const { WORKBENCH_URL: url = "", WORKBENCH_PROJECT: folder } = process.env;
const browser = await launch();
after(() => browser.close());

/**
 * Each starts with a browser that remembers nothing, and must end with no script error and
 * no request to anywhere else.
 * @param {string} name
 * @param {(page: Page) => Promise<void>} steps
 * @param {{width: number, height: number}} [viewport]
 */
function scenario(name, steps, viewport) {
  test(name, async () => {
    const page = await browser.newPage({ viewport });
    /** @type {string[]} */
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (message) => message.text().includes("Content Security Policy") && faults.push(message.text()));
    page.on("request", (request) => request.url().includes(url) || faults.push(request.url()));
    await page.goto(url);
    await page.locator("#editor").getByText("Who should hear").waitFor();
    await steps(page);
    assert.deepEqual(faults, []);
    await page.close();
  });
}

/**
 * @param {Page} page
 * @param {string} within
 */
async function rows(page, within) {
  await page.locator(`${within} tbody tr`).first().waitFor();
  return (await page.locator(`${within} tbody tr`).allInnerTexts()).map((row) => row.split(/[\t\n]+/).join("|").replace(/^\||\|$/g, ""));
}

/**
 * @param {Page} page
 * @param {string} query
 */
async function run(page, query) {
  await write(page, query);
  await page.keyboard.press("ControlOrMeta+Enter");
}

scenario("a query gives a table and a download", async (page) => {
  await press(page, "Run");
  assert.equal((await rows(page, "#results"))[0], "Amara Okafor|Ines Duarte|glucose|7.9|2025-03-03");
  assert.equal(await page.locator("#editor .tok-keyword").first().innerText(), "PREFIX");
  const [download] = await Promise.all([page.waitForEvent("download"), page.getByLabel("Download").selectOption("CSV")]);
  assert.match(readFileSync(await download.path(), "utf8"), /^\uFEFFclinician,patient,analyte,value,day\r\nAmara Okafor,/);

  await run(page, "ASK { [] a :Nurse }");
  assert.deepEqual(await rows(page, "#results"), ["true"]);
  await run(page, "CONSTRUCT { <x:s> :name 'a \"b\" <c>'@en } {}");
  assert.deepEqual(await rows(page, "#results"), ['x:s|:name|a "b" <c>@en']);
  await run(page, "SELECT * { ?a ?b ?c . ?d :name ?e . ?f :name ?g }");
  await page.getByText("The first 1,000 rows").waitFor();
});

scenario("an error shows its cause and its place", async (page) => {
  await run(page, "SELECT *\n{ ?s nope:name ?o }");
  assert.match(await page.locator("#results .error").innerText(), /the prefix `nope:` is not declared/);
  assert.equal(await page.locator("#editor .cm-lintRange-error").innerText(), "nope:name");
});

scenario("names complete from the ontology", async (page) => {
  await write(page, "SELECT * { ?x a ");
  await page.keyboard.type(":Chol");
  await page.getByRole("option", { name: ":CholesterolTest" }).click();
  assert.equal(await page.locator("#editor .cm-content").innerText(), "SELECT * { ?x a :CholesterolTest");
});

scenario("a plan shows each source's SQL, rows and time", async (page) => {
  await write(page, "SELECT * { ?p :born ?born . ?t :testOf ?p }");
  await press(page, "Explain");
  await page.locator("#plan .meter").first().waitFor();
  const picture = (await page.locator("#plan .box").allInnerTexts()).join("|");
  assert.match(picture, /^Answer\n6 rows · [\d.]+ m?s\|.*Join/s);
  assert.deepEqual((await page.locator("#plan .leaf").allInnerTexts()).map((leaf) => leaf.split("\n")[0]).sort(), ["clinic", "lab"]);
  assert.match(await page.locator("#plan .card", { hasText: "clinic" }).innerText(), /4 rows · [\d.]+ m?s\s+SELECT.*patient/s);
});

scenario("an IRI leads to its triples, and back", async (page) => {
  await run(page, "SELECT ?p { ?p :name 'Leila Haddad' }");
  await page.locator("#results").getByRole("link", { name: "id:patient/103" }).click();
  await page.locator("#details").getByRole("link", { name: ":testOf" }).first().waitFor();
  await page.locator("#details tr", { hasText: ":hasDoctor" }).getByRole("link", { name: "id:staff/2" }).click();
  await page.locator("#details").getByText("Jonas Lindqvist").waitFor();
  assert.ok((await rows(page, "#details")).includes("rdf:type|:Clinician"));
  await page.goBack();
  await page.locator("#details").getByText("1971-07-29").waitFor();
  await page.goBack();
  assert.deepEqual(await rows(page, "#results:visible"), ["id:patient/103"]);
});

scenario("the tree leads to the mappings and sources behind a term", async (page) => {
  const under = page.locator("#trees li", { has: page.getByRole("link", { name: ":Person", exact: true }) });
  await under.getByRole("link", { name: ":Patient" }).click();
  await page.locator("#details .card").first().waitFor();
  const cards = await page.locator("#details .card").allInnerTexts();
  assert.ok(cards.some((card) => /^clinic\s+patients.*clinic\.obda:\d+.*from patient/s.test(card)), cards.join());
  assert.ok(cards.some((card) => /^lab.*through :testOf/s.test(card)), cards.join());
  await press(page, "Show instances");
  assert.equal((await rows(page, "#results")).length, 5);
});

scenario("a saved query outlasts the page", async (page) => {
  await write(page, "ASK { [] a :Doctor }");
  await press(page, "Queries");
  await page.getByLabel("Name this query").fill("Any doctor");
  await press(page, "Save");
  await press(page, "untested");
  await page.reload();
  await page.locator("#editor").getByText("no blood test").waitFor();
  await press(page, "Queries");
  await press(page, "Any doctor");
  assert.equal(await page.locator("#editor .cm-content").innerText(), "ASK { [] a :Doctor }");
  await press(page, "Delete Any doctor");
  assert.equal(await page.getByText("In this browser").count(), 0);
});

scenario("data stays text", async (page) => {
  await run(page, "SELECT ?s ?o { ?s <x:says> ?o }");
  assert.deepEqual(await rows(page, "#results"), ['javascript:window.hacked=1|<img src=x onerror="window.hacked=1"><b>bold</b>']);
  await page.locator("#results").getByRole("link").click();
  await page.locator("#details").getByText("<b>bold</b>").waitFor();
  await run(page, "SELECT <img src=x><b>");
  await page.locator("#results .error").getByText("<img src=x>").waitFor();
  assert.equal(await page.locator("main img, main b").count(), 0);
  assert.equal(await page.evaluate(() => "hacked" in window), false);
});

scenario(
  "a phone shows it all without scrolling sideways",
  async (page) => {
    await press(page, "Run");
    await rows(page, "#results");
    await press(page, "Browse");
    await page.locator("#trees").getByRole("link", { name: ":Nurse" }).click();
    await press(page, "Show instances");
    assert.deepEqual(await rows(page, "#results"), ["id:staff/3"]);
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 375);
  },
  { width: 375, height: 700 },
);

scenario("a mapping is sampled before it is saved, and a broken file shows its error", async (page) => {
  const path = `${folder}/clinic.obda`;
  const original = readFileSync(path, "utf8");
  await press(page, "Mappings");
  await page.locator("#sample").getByText("Amara Okafor").waitFor();
  await write(page, original.replace("{born}", "{bron}"), "Mapping");
  await page.locator("#sample .error").getByText("did you mean `born`?").waitFor();
  await write(page, original.replace(":born", ":birthday"), "Mapping");
  assert.equal((await rows(page, "#sample"))[0], "id:patient/101|:birthday|1958-04-12");
  assert.equal(readFileSync(path, "utf8"), original);
  await press(page, "Save");
  await page.locator("#trees").getByRole("link", { name: ":birthday" }).waitFor();

  writeFileSync(path, original.replace("FROM visit", "FROM vizit"));
  await page.locator("#banner").getByText("vizit").waitFor();
  await press(page, "Query");
  await run(page, "ASK { [] :birthday [] }");
  assert.deepEqual(await rows(page, "#results"), ["true"]);
  writeFileSync(path, original);
  await page.locator("#banner").waitFor({ state: "hidden" });
});
