// Tests running a query: its rows, its plan, its warnings and its errors.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { press, rows, run, write } from "./browser.js";
import { scenario } from "./scenario.js";

/** This product has far more rows than any time limit lets a client read. */
const ENDLESS = "SELECT * { ?a :name ?b . ?c :name ?d . ?e :name ?f . ?g :name ?h . ?i :name ?j . ?k :name ?l . ?m :name ?n . ?o :name ?p . ?q :name ?r . ?s :name ?t }";
/** This gives no row until it has read them all. */
const SILENT = ENDLESS.replace("*", "(MAX(CONCAT(?b, ?d, ?f, ?h, ?j, ?l, ?n, ?p, ?r, ?t)) AS ?last)");

scenario("a query gives a table and a download", async (page) => {
  await press(page, "Run");
  assert.equal((await rows(page))[0], "Amara Okafor|Ines Duarte|glucose|7.9|2025-03-03");
  assert.equal(await page.locator("#editor .tok-keyword").first().innerText(), "PREFIX");
  const [download] = await Promise.all([page.waitForEvent("download"), page.getByLabel("Download").selectOption("CSV")]);
  assert.match(readFileSync(await download.path(), "utf8"), /^\uFEFFclinician,patient,analyte,value,day\r\nAmara Okafor,/);

  await run(page, "ASK { [] a :Nurse }");
  assert.deepEqual(await rows(page), ["true"]);
  await run(page, "CONSTRUCT { <x:s> :name 'a \"b\" <c>'@en } {}");
  assert.deepEqual(await rows(page), ['<x:s>|:name|a "b" <c>@en']);
  await run(page, "SELECT * { ?a ?b ?c . ?d :name ?e . ?f :name ?g }");
  await page.getByText("The first 1,000 rows").waitFor();
});

scenario("an error shows its cause and its place", async (page) => {
  await run(page, "SELECT *\n{ ?s nope:name ?o }");
  assert.match(await page.locator("#results .error").innerText(), /the prefix `nope:` is not declared/);
  assert.equal(await page.locator("#editor .cm-lintRange-error").innerText(), "nope:name");
});

scenario("a warning shows beside the answer, and is underlined", async (page) => {
  await run(page, "SELECT *\n{ BIND('😀' AS ?face) ?s :nmae ?o }");
  const warning = page.locator("#warnings li").first();
  assert.match(await warning.innerText(), /^2:25\s.*nmae.*:name/s);
  assert.equal(await page.locator("#editor .cm-lintRange-warning").first().innerText(), ":nmae");
  await page.locator("#results").getByText("Why the answer is empty").waitFor();
  await warning.getByRole("button").click();
  assert.equal(await page.evaluate(() => String(getSelection())), ":nmae");

  await press(page, "Explain");
  await page.locator("#plan").getByText("Why the answer is empty").waitFor();
  assert.equal(await page.locator("#editor .cm-lintRange-warning").first().innerText(), ":nmae");

  await run(page, "SELECT * { ?s :name ?o }");
  await rows(page);
  assert.equal(await page.locator("#warnings li, #editor .cm-lintRange").count(), 0);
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

scenario("another query renews the plan and clears the details", async (page) => {
  await write(page, "SELECT * { ?p :born ?born }");
  await press(page, "Explain");
  await page.locator("#plan .leaf", { hasText: "clinic" }).waitFor();
  await page.locator("#trees").getByRole("link", { name: ":Nurse" }).click();
  await page.locator("#details .card").waitFor();

  await run(page, "SELECT * { ?t :value ?value }");
  await rows(page);
  await press(page, "Details");
  assert.match(await page.locator("#details").innerText(), /^Choose a class/);
  await press(page, "Plan");
  await page.locator("#plan .meter").waitFor();
  assert.match((await page.locator("#plan .leaf").allInnerTexts()).join("|"), /^lab\n[^|]*$/);

  await write(page, "ASK { [] a :Nurse }");
  await press(page, "Explain");
  await press(page, "Results");
  assert.deepEqual(await rows(page), ["true"]);
});

scenario("every name that is shown is valid SPARQL for its IRI", async (page) => {
  const locals = ["patient/101", "a.b", "a.b.c", "a..b", "end.", "-x", "a%20b", "q?a=1&b=(2)#c", "é:1", "×", "~", ""];
  const iris = [...locals.map((local) => `http://example.org/id/${local}`), "http://example.org/care#name", "x:other#name", "urn:x:y"];
  // The query's own prefix hides the project's.
  const prologue = "PREFIX : <x:other#>\n";
  await run(page, `${prologue}SELECT ?iri { VALUES (?n ?iri) { ${iris.map((iri, n) => `(${n} <${iri}>)`).join(" ")} } } ORDER BY ?n`);
  const names = await rows(page);
  assert.equal(names[0], String.raw`id:patient\/101`);
  await run(page, `${prologue}SELECT (STR(?iri) AS ?text) { VALUES (?n ?iri) { ${names.map((name, n) => `(${n} ${name} )`).join(" ")} } } ORDER BY ?n`);
  assert.deepEqual(await rows(page), iris);
});

scenario("a download that times out tells the cause", async (page, project) => {
  await run(page, ENDLESS);
  await page.getByText("The first 1,000 rows").waitFor();
  project.edit("ontolake.toml", (text) => `${text}\n[limits]\ntimeout = "2s"\n`);
  await page.request.post(new URL("ontop/restart", page.url()).href);
  /** @type {string[]} */
  const saved = [];
  page.on("download", (download) => saved.push(download.url()));
  await page.getByLabel("Download").selectOption("CSV");
  assert.match(await page.locator("#results .error").innerText(), /The download failed.*limits\.timeout/s);
  assert.deepEqual(saved, []);
});

scenario(
  "a plan keeps its figures after a time-out",
  async (page) => {
    await write(page, SILENT);
    await press(page, "Explain");
    await page.locator("#plan").getByText("The figures are those up to that moment.").waitFor();
    assert.match(await page.locator("#plan .box").first().innerText(), /^Answer\n0 rows/);
  },
  { prepare: (project) => project.edit("ontolake.toml", (text) => `${text}\n[limits]\ntimeout = "5s"\n`) },
);

scenario("a query can be stopped", async (page) => {
  await run(page, SILENT);
  await press(page, "Stop");
  await page.locator("#results").getByText("The query was stopped.").waitFor();
  assert.equal(await page.locator("#status").innerText(), "");
});

scenario(
  "a URL with credentials opens a page that works",
  async (page) => {
    await run(page, "SELECT ?p { ?p a :Nurse }");
    await page.locator("#results").getByRole("link").click();
    await page.locator("#details").getByText("Mei Tanaka").waitFor();
    assert.ok((await rows(page, "#details")).includes("rdf:type|:Nurse"));
    await press(page, "Mappings");
    await page.locator("#sample").getByText("Amara Okafor").waitFor();
    assert.equal(await page.locator("#banner").isHidden(), true);
  },
  { login: { username: "ada", password: "open sesame" } },
);

scenario(
  "data stays text",
  async (page) => {
    await run(page, "SELECT ?s ?o { ?s <x:says> ?o }");
    assert.deepEqual(await rows(page), ['<javascript:window.hacked=1>|<img src=x onerror="window.hacked=1"><b>bold</b>']);
    await page.locator("#results").getByRole("link").click();
    await page.locator("#details").getByText("<b>bold</b>").waitFor();
    await run(page, "SELECT <img src=x><b>");
    await page.locator("#results .error").getByText("<img src=x>").waitFor();
    assert.equal(await page.locator("main img, main b").count(), 0);
    assert.equal(await page.evaluate(() => "hacked" in window), false);
  },
  {
    prepare(project) {
      project.write("markup.ttl", `<javascript:window.hacked=1> <x:says> '<img src=x onerror="window.hacked=1"><b>bold</b>' .`);
      project.edit("ontolake.toml", (text) => `facts = "markup.ttl"\n${text}`);
    },
  },
);

scenario(
  "a phone shows it all without scrolling sideways",
  async (page) => {
    await press(page, "Run");
    await rows(page);
    await press(page, "Browse");
    await page.locator("#trees").getByRole("link", { name: ":Nurse" }).click();
    await press(page, "Show instances");
    assert.deepEqual(await rows(page), [String.raw`id:staff\/3`]);
    for (const tab of ["Chart", "Plan", "Details", "Diagram", "Mappings"]) {
      await press(page, tab);
      assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 375, tab);
    }
  },
  { viewport: { width: 375, height: 700 } },
);
