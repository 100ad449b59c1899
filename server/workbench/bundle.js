// Makes the libraries in vendor/ and their licences from the pinned packages, so that building
// ontolake needs no Node. With --check, it fails if the files in vendor/ differ.
import { readFileSync, readdirSync, writeFileSync } from "node:fs";
import { buildSync } from "esbuild";

const LIBRARIES = { codemirror: "CodeMirror", d3: "D3", dagre: "dagre", land: "Natural Earth's land", openlayers: "OpenLayers" };

/** @type {Record<string, string>} */
const files = {};
// The published build of dagre has graphlib inside it.
const folders = new Set(["node_modules/@dagrejs/graphlib"]);
for (const [name, title] of Object.entries(LIBRARIES)) {
  const { outputFiles, metafile } = buildSync({
    stdin: { contents: readFileSync(`vendor/${name}.d.ts`, "utf8"), resolveDir: "." },
    banner: { js: `// ${title}, under the licences in LICENSES.txt. Made by \`npm run bundle\`.` },
    bundle: true,
    format: "esm",
    legalComments: "none",
    metafile: true,
    minify: true,
    target: "es2022",
    write: false,
  });
  files[`vendor/${name}.js`] = outputFiles[0].text;
  for (const path of Object.keys(metafile.inputs)) {
    const folder = /^node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0];
    if (folder) folders.add(folder);
  }
}

const licences = [...folders].sort().map((folder) => {
  const { name, version } = JSON.parse(readFileSync(`${folder}/package.json`, "utf8"));
  const licence = readdirSync(folder).find((file) => /^LICENSE(\.md)?$/.test(file));
  return `== ${name} ${version} ==\n\n${readFileSync(`${folder}/${licence}`, "utf8").trim()}\n`;
});
files["vendor/LICENSES.txt"] = licences.join("\n");

for (const [path, text] of Object.entries(files)) {
  if (!process.argv.includes("--check")) {
    writeFileSync(path, text);
  } else if (readFileSync(path, "utf8") !== text) {
    throw new Error(`${path} is out of date: run \`npm run bundle\``);
  }
}
