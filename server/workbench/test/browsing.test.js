// Tests finding terms, walking the graph, and the history of the browser.

import assert from "node:assert/strict";
import { press, rows, run, textOf, write } from "./browser.js";
import { scenario } from "./scenario.js";

scenario("an IRI leads to its triples, and back", async (page) => {
  await run(page, "SELECT ?p { ?p :name 'Leila Haddad' }");
  await page.locator("#results").getByRole("link", { name: String.raw`id:patient\/103` }).click();
  await page.locator("#details").getByRole("link", { name: ":testOf" }).first().waitFor();
  await page.locator("#details tr", { hasText: ":hasDoctor" }).getByRole("link", { name: String.raw`id:staff\/2` }).click();
  await page.locator("#details").getByText("Jonas Lindqvist").waitFor();
  assert.ok((await rows(page, "#details")).includes("rdf:type|:Clinician"));
  await page.goBack();
  await page.locator("#details").getByText("1971-07-29").waitFor();
  await page.goBack();
  assert.deepEqual(await rows(page, "#results:visible"), [String.raw`id:patient\/103`]);
});

scenario("the tree leads to the mappings and sources behind a term", async (page) => {
  const under = page.locator("#trees li", { has: page.getByRole("link", { name: ":Person", exact: true }) });
  await under.getByRole("link", { name: ":Patient" }).click();
  await page.locator("#details .card").first().waitFor();
  const cards = await page.locator("#details .card").allInnerTexts();
  assert.ok(cards.some((card) => /^clinic\s+patients.*clinic\.obda:\d+.*from patient/s.test(card)), cards.join());
  assert.ok(cards.some((card) => /^lab.*through :testOf/s.test(card)), cards.join());
  await press(page, "Show instances");
  assert.equal((await rows(page)).length, 5);
});

scenario(
  "the tree is searched by name, label and IRI",
  async (page) => {
    /** @param {string} text */
    const found = async (text) => {
      await page.getByLabel("Find a class or property").fill(text);
      return page.locator("#trees a").allInnerTexts();
    };
    assert.deepEqual(await found("nurs"), [":Nurse"]);
    assert.deepEqual(await found("birth date"), [":born\nDate of birth"]);
    assert.deepEqual(await found("medecin"), [":Doctor\nMédecin"]);
    assert.deepEqual(await found("http://example.org/care#Nurse"), [":Nurse"]);
    assert.deepEqual(await found("<http://example.org/care#testOf>"), [":testOf"]);
    assert.deepEqual(await found("nothing at all"), []);
    await found("id:patient/103");
    await page.locator("#trees a").click();
    await page.locator("#details").getByText("Leila Haddad").waitFor();
    assert.ok((await rows(page, "#details")).includes(":name|Leila Haddad"));
  },
  { prepare: (project) => project.edit("ontology.ttl", (text) => `${text}:born rdfs:label "Date of birth" . :Doctor rdfs:label "Médecin"@fr .`) },
);

scenario("Back and Forward restore the query and the view", async (page) => {
  const [first, second] = ["ASK { [] a :Nurse }", "SELECT * { ?t :value ?value }"];
  await run(page, first);
  await rows(page);
  await run(page, second);
  await press(page, "Plan");
  await press(page, "Diagram");
  await page.locator(".diagram").waitFor();

  await page.goBack();
  await page.locator("#plan .leaf", { hasText: "lab" }).waitFor();
  await page.goBack();
  assert.equal((await rows(page))[0].split("|").length, 2);
  await write(page, "# A change that was never run");
  await page.goBack();
  assert.deepEqual([await textOf(page), await rows(page)], [first, ["true"]]);
  await press(page, "Undo");
  assert.equal(await textOf(page), "# A change that was never run");
  await page.goForward();
  assert.equal(await textOf(page), second);
});

scenario("an address restores the query and the view, and loses no draft", async (page) => {
  const query = "SELECT ?name { [] a :Nurse ; :name ?name } # 100% & more + é";
  await write(page, query);
  await press(page, "Explain");
  const link = page.url();
  await write(page, "# Changed since");
  await page.reload();
  assert.equal(await textOf(page), "# Changed since");

  await run(page, "# Another\nASK {}");
  await write(page, "# Unfinished");
  const other = await page.context().newPage();
  await other.goto(link);
  await other.locator("#plan .leaf", { hasText: "clinic" }).waitFor();
  assert.equal(await textOf(other), query);
  await press(other, "Undo");
  assert.equal(await textOf(other), "# Unfinished");
});
