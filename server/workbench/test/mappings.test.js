// Tests editing mappings, and following changes to the files.

import assert from "node:assert/strict";
import { press, rows, run, textOf, write } from "./browser.js";
import { scenario } from "./scenario.js";

/** @typedef {import("playwright-core").Page} Page */

/**
 * Opens the page of mappings, and renames a property in the first without saving.
 * @param {Page} page
 * @param {string} original
 */
async function editMapping(page, original) {
  const edited = original.replace(":born", ":birthday");
  await press(page, "Mappings");
  await write(page, edited, "Mapping");
  return edited;
}

/**
 * @param {Page} page
 * @param {string} name
 * @param {string} word The other file does not have this word.
 */
async function choose(page, name, word) {
  await page.getByLabel("Mapping file").selectOption(name);
  await page.locator("#mapping-editor").getByText(word).first().waitFor();
}

/** @param {Page} page */
function isSaved(page) {
  return page.locator("#mapping-status:empty").waitFor({ state: "attached" });
}

scenario("a mapping is sampled before it is saved, and a broken file shows its error", async (page, project) => {
  const original = project.read("clinic.obda");
  await press(page, "Mappings");
  await page.locator("#sample").getByText("Amara Okafor").waitFor();
  await write(page, original.replace("{born}", "{bron}"), "Mapping");
  await page.locator("#sample .error").getByText("did you mean `born`?").waitFor();
  assert.match(await page.locator("#mapping-editor .cm-lintRange-error").innerText(), /bron/);
  await write(page, original.replace(":born", ":birthday"), "Mapping");
  assert.equal((await rows(page, "#sample"))[0], String.raw`id:patient\/101|:birthday|1958-04-12`);
  assert.equal(project.read("clinic.obda"), original);
  await press(page, "Save");
  await page.locator("#trees").getByRole("link", { name: ":birthday" }).waitFor();

  project.write("clinic.obda", original.replace("FROM visit", "FROM vizit"));
  await page.locator("#banner").getByText("vizit").waitFor();
  await press(page, "Query");
  await run(page, "ASK { [] :birthday [] }");
  assert.deepEqual(await rows(page), ["true"]);
  project.write("clinic.obda", original);
  await page.locator("#banner").waitFor({ state: "hidden" });
});

scenario("each file has its own history", async (page, project) => {
  const [clinic, lab] = [project.read("clinic.obda"), project.read("lab.ttl")];
  await editMapping(page, clinic);
  await choose(page, "lab.ttl", "rr:logicalTable");
  await page.getByRole("textbox", { name: "Mapping" }).press("ControlOrMeta+z");
  await page.keyboard.press("ControlOrMeta+Home");
  await page.keyboard.insertText("# The laboratory\n");
  await press(page, "Save");
  await isSaved(page);
  assert.deepEqual([project.read("clinic.obda"), project.read("lab.ttl")], [clinic, `# The laboratory\n${lab}`]);

  await choose(page, "clinic.obda", ":birthday");
  await page.getByRole("textbox", { name: "Mapping" }).press("ControlOrMeta+z");
  assert.equal(await textOf(page, "Mapping"), clinic);
});

scenario("edits stay while their file is missing", async (page, project) => {
  const original = project.read("clinic.obda");
  const edited = await editMapping(page, original);
  project.remove("clinic.obda");
  await page.locator("#mapping-status").getByText("The file is missing").waitFor();
  assert.equal(await textOf(page, "Mapping"), edited);
  project.write("clinic.obda", original);
  await page.locator("#mapping-status").getByText("Not saved").waitFor();
  await press(page, "Save");
  await isSaved(page);
  assert.equal(project.read("clinic.obda"), edited);
});

scenario("edits stay while the project does not name their file", async (page, project) => {
  const edited = await editMapping(page, project.read("clinic.obda"));
  project.edit("ontolake.toml", (text) => text.replace('mappings = "clinic.obda"', ""));
  await page.locator("#mapping-status").getByText("The file is missing").waitFor();
  assert.equal(await textOf(page, "Mapping"), edited);
});

scenario("a double-click saves once", async (page, project) => {
  const edited = await editMapping(page, project.read("clinic.obda"));
  let saves = 0;
  page.on("request", (request) => request.url().endsWith("/dev/save") && saves++);
  await page.locator("#save-mapping").dblclick();
  await page.locator("#trees").getByRole("link", { name: ":birthday" }).waitFor();
  await isSaved(page);
  assert.deepEqual([saves, await page.locator("#mappings-page .error").count(), project.read("clinic.obda")], [1, 0, edited]);
});

scenario("a file that something else has changed is overwritten only on request", async (page, project) => {
  const original = project.read("clinic.obda");
  const [edited, theirs] = [await editMapping(page, original), original.replace(":seenBy", ":met")];
  project.write("clinic.obda", theirs);
  await page.locator("#mapping-status").getByText("changed on disk").waitFor();
  await press(page, "Save");
  await page.getByText("was changed by something else").waitFor();
  assert.equal(project.read("clinic.obda"), theirs);
  await press(page, "Overwrite it");
  await isSaved(page);
  assert.equal(project.read("clinic.obda"), edited);
});

scenario("Revert can be undone", async (page, project) => {
  const original = project.read("clinic.obda");
  const edited = await editMapping(page, original);
  await press(page, "Revert");
  await isSaved(page);
  assert.equal(await textOf(page, "Mapping"), original);
  await press(page, "Undo");
  assert.equal(await textOf(page, "Mapping"), edited);
});

scenario("a change to a source's SQL text reloads", async (page, project) => {
  await page.getByLabel("Find a class or property").fill("id:staff/1");
  await page.locator("#trees a").click();
  await page.locator("#details").getByText("Amara Okafor").waitFor();
  project.edit("clinic.sql", (text) => text.replace("Amara Okafor", "Amara Obi"));
  await page.locator("#details").getByText("Amara Obi").waitFor();
  await run(page, "ASK { [] :name 'Amara Obi' }");
  assert.deepEqual(await rows(page), ["true"]);
});
