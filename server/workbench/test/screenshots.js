// Pictures of each view, at two widths and in both colour schemes, to look at after a change.
//
//   ontolake endpoint --dev --project examples/clinic/ontolake.toml
//   node server/workbench/test/screenshots.js http://127.0.0.1:8080 FOLDER

import { launch, press, run } from "./browser.js";

const [url, folder] = process.argv.slice(2);
const sizes = { laptop: { width: 1280, height: 800 }, phone: { width: 390, height: 800 } };
const browser = await launch();
for (const [size, viewport] of Object.entries(sizes)) {
  for (const colorScheme of /** @type {const} */ (["light", "dark"])) {
    const page = await browser.newPage({ viewport, colorScheme });
    /** @type {(view: string, ready: string) => Promise<void>} */
    const take = async (view, ready) => {
      await page.locator(ready).first().waitFor();
      await page.screenshot({ path: `${folder}/${view}-${size}-${colorScheme}.png` });
    };
    await page.goto(url);
    await page.locator("#editor .tok-keyword").first().waitFor();
    await press(page, "Run");
    await take("results", "#results td");
    await press(page, "Explain");
    await take("plan", "#plan .meter");
    await run(page, "SELECT * {\n  ?patient :nmae ?name\n}");
    await take("warning", "#warnings li");
    await run(page, "SELECT ?analyte (AVG(?value) AS ?mean) {\n  ?test :analyte ?analyte ; :value ?value\n}\nGROUP BY ?analyte");
    await press(page, "Chart");
    await take("bars", ".bars");
    await run(page, "SELECT ?day ?analyte ?value {\n  ?test :takenOn ?day ; :analyte ?analyte ; :value ?value\n}");
    await take("lines", ".lines svg");
    await run(page, "SELECT * {\n  ?patient care:born ?day\n}");
    await press(page, "Results");
    await take("error", "#results .error");
    await page.goto(`${url}/#iri=http://example.org/id/patient/101`);
    await take("walk", "#details td");
    if (size === "phone") await press(page, "Browse");
    await take("tree", "#trees a");
    await page.getByRole("link", { name: ":Patient" }).first().click();
    await take("class", "#details .card");
    await press(page, "Show instances");
    await take("replaced", "#results td");
    await press(page, "Diagram");
    await take("diagram", ".diagram");
    await press(page, "Mappings");
    await take("mappings", "#sample td");
    if (size === "phone") await press(page, "Browse");
    await press(page, "Queries");
    for (const name of ["Mine", "Another"]) {
      await page.getByLabel("Name this query").fill(name);
      await page.keyboard.press("Enter");
    }
    await press(page, "Delete Another");
    await take("saved", "#saved .notice");
    await page.close();
  }
}
await browser.close();
