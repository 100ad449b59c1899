// Makes vendor/codemirror.js and its licences from the pinned packages, so that building
// ontolake needs no Node. With --check, it fails if the files in vendor/ differ.
import { readFileSync, writeFileSync } from "node:fs";
import { buildSync } from "esbuild";

const { outputFiles, metafile } = buildSync({
  stdin: { contents: readFileSync("vendor/codemirror.d.ts", "utf8"), resolveDir: "." },
  banner: { js: "// CodeMirror, under the licences in LICENSES.txt. Made by `npm run bundle`." },
  bundle: true,
  format: "esm",
  metafile: true,
  minify: true,
  target: "es2022",
  write: false,
});

const paths = Object.keys(metafile.inputs);
const folders = new Set(paths.flatMap((path) => /^node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []));
const licences = [...folders].sort().map((folder) => {
  const { name, version } = JSON.parse(readFileSync(`${folder}/package.json`, "utf8"));
  return `== ${name} ${version} ==\n\n${readFileSync(`${folder}/LICENSE`, "utf8").trim()}\n`;
});

const files = { "vendor/codemirror.js": outputFiles[0].text, "vendor/LICENSES.txt": licences.join("\n") };
for (const [path, text] of Object.entries(files)) {
  if (!process.argv.includes("--check")) {
    writeFileSync(path, text);
  } else if (readFileSync(path, "utf8") !== text) {
    throw new Error(`${path} is out of date: run \`npm run bundle\``);
  }
}
