// Tests writing and keeping queries.

import assert from "node:assert/strict";
import { press, rows, textOf, write } from "./browser.js";
import { scenario } from "./scenario.js";

scenario("names complete from the ontology", async (page) => {
  await write(page, "SELECT * { ?x a ");
  await page.keyboard.type(":Chol");
  await page.getByRole("option", { name: ":CholesterolTest" }).click();
  assert.equal(await textOf(page), "SELECT * { ?x a :CholesterolTest");
});

scenario("Enter starts a new line unless an item of the completion was chosen", async (page) => {
  for (const [keys, ending] of /** @type {const} */ ([[["Enter"], ":Chol\n"], [["ArrowDown", "Enter"], ":CholesterolTest"], [["Tab"], ":CholesterolTest"]])) {
    await write(page, "?x a ");
    await page.keyboard.type(":Chol");
    await page.getByRole("option", { name: ":CholesterolTest" }).waitFor();
    await page.locator(".cm-tooltip-autocomplete:not(.cm-tooltip-autocomplete-disabled)").waitFor();
    for (const key of keys) await page.keyboard.press(key);
    assert.equal(await textOf(page), `?x a ${ending}`);
  }
});

/**
 * @param {import("playwright-core").Page} page
 * @param {string} name
 * @param {string} query
 */
async function save(page, name, query) {
  await write(page, query);
  await press(page, "Queries");
  await page.getByLabel("Name this query").fill(name);
  await press(page, "Save");
}

scenario("a saved query outlasts the page", async (page) => {
  await save(page, "Any doctor", "ASK { [] a :Doctor }");
  await press(page, "untested");
  await page.reload();
  await page.locator("#editor").getByText("no blood test").waitFor();
  await press(page, "Queries");
  await press(page, "Any doctor");
  assert.equal(await textOf(page), "ASK { [] a :Doctor }");
  await press(page, "Delete Any doctor");
  assert.equal(await page.getByText("In this browser").count(), 0);
});

scenario("saving under a name in use can be undone", async (page) => {
  await save(page, "Mine", "ASK { [] a :Doctor }");
  await save(page, "Mine", "ASK { [] a :Nurse }");
  await page.getByText("“Mine” was replaced.").waitFor();
  await press(page, "Undo");
  await press(page, "Mine");
  assert.equal(await textOf(page), "ASK { [] a :Doctor }");
});

scenario("deleting a query can be undone, and a double-click deletes one", async (page) => {
  await save(page, "First", "ASK { [] a :Doctor }");
  await save(page, "Second", "ASK { [] a :Nurse }");
  await page.getByRole("button", { name: "Delete First" }).dblclick();
  assert.deepEqual(await page.locator("#saved-lists ul").first().locator(".name").allInnerTexts(), ["Second"]);
  await press(page, "Undo");
  await press(page, "First");
  assert.equal(await textOf(page), "ASK { [] a :Doctor }");
});

scenario("a query that Show instances replaces comes back by Undo, and by Back", async (page) => {
  const mine = "SELECT ?unfinished {";
  await write(page, mine);
  for (const undo of [() => page.goBack(), () => press(page, "Undo")]) {
    await page.locator("#trees").getByRole("link", { name: ":Nurse" }).click();
    await press(page, "Show instances");
    assert.equal((await rows(page)).length, 1);
    assert.match(await textOf(page), /\?instance a :Nurse/);
    await undo();
    assert.equal(await textOf(page), mine);
  }
});
