import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";

/** The Chromium that `CHROMIUM` names or that is on the path, kept off the network. */
export function launch() {
  const onPath = (process.env.PATH ?? "").split(delimiter).map((folder) => join(folder, "chromium"));
  const quiet = ["gpu", "quic", "background-networking", "component-update", "sync"].map((what) => `--disable-${what}`);
  return chromium.launch({ executablePath: process.env.CHROMIUM ?? onPath.find(existsSync), args: [...quiet, "--no-first-run"] });
}

/**
 * @param {import("playwright-core").Page} page
 * @param {string} name
 */
export function press(page, name) {
  return page.getByRole("button", { name, exact: true }).filter({ visible: true }).click();
}

/**
 * @param {import("playwright-core").Page} page
 * @param {string} text
 * @param {string} [editor]
 */
export async function write(page, text, editor = "SPARQL query") {
  await page.getByRole("textbox", { name: editor }).click();
  await page.keyboard.press("ControlOrMeta+a");
  await page.keyboard.insertText(text);
}

/**
 * @param {import("playwright-core").Page} page
 * @param {string} query
 */
export async function run(page, query) {
  await write(page, query);
  await page.keyboard.press("ControlOrMeta+Enter");
}

/**
 * Reads the text of an editor that is short enough to show all its lines.
 * @param {import("playwright-core").Page} page
 * @param {string} [editor]
 */
export async function textOf(page, editor = "SPARQL query") {
  const box = page.getByRole("textbox", { name: editor });
  await box.waitFor();
  return (await box.locator(".cm-line").allTextContents()).join("\n");
}

/**
 * Waits for a table, and reads each row as its cells with `|` between them.
 * @param {import("playwright-core").Page} page
 * @param {string} [within]
 */
export async function rows(page, within = "#results") {
  await page.locator(`${within} tbody tr`).first().waitFor();
  return (await page.locator(`${within} tbody tr`).allInnerTexts()).map((row) => row.split(/[\t\n]+/).join("|").replace(/^\||\|$/g, ""));
}
