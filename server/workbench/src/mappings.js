// With --dev: edits a mapping, and samples its triples while it is being typed.

import { json } from "./api.js";
import { byId, count, empty, errorBox, fill, h } from "./dom.js";
import { Editor } from "./editor.js";
import { table } from "./results.js";

/** How long typing must pause before the sources are asked. */
const PAUSE = 600;

/** @type {Map<string, {original: string, text: string}>} */
const files = new Map();
/** @type {HTMLSelectElement} */
const menu = byId("mapping-file");
/** @type {HTMLButtonElement[]} */
const [saveButton, revertButton] = [byId("save-mapping"), byId("revert-mapping")];
const editor = new Editor(byId("mapping-editor"), "Mapping", { "Mod-s": save }, changed);
let sampling = new AbortController();

const current = () => files.get(menu.value) ?? { original: "", text: "" };

/** Reads the files anew. One with unsaved changes keeps them. */
export async function refreshMappings() {
  /** @type {{path: string, text: string}[]} */
  const loaded = await json("dev/mappings");
  const [chosen, before] = [menu.value, new Map(files)];
  files.clear();
  for (const { path, text } of loaded) {
    const old = before.get(path);
    files.set(path, old && old.text !== old.original && old.text !== text ? old : { original: text, text });
  }
  fill(menu, loaded.map(({ path }) => h("option", { value: path, selected: path === chosen }, path)));
  show();
}

/**
 * @param {string} path
 * @param {number} line
 */
export async function openMapping(path, line) {
  await refreshMappings();
  menu.value = path;
  show();
  editor.goToLine(line);
}

function show() {
  const { text } = current();
  if (text === editor.text) changed();
  else editor.open(text, text.includes("[MappingDeclaration]") ? "obda" : "turtle");
}

function changed() {
  const file = Object.assign(current(), { text: editor.text });
  saveButton.disabled = revertButton.disabled = file.text === file.original;
  fill(byId("mapping-status"), !saveButton.disabled && "Not saved");
  sampling.abort();
  const { signal } = (sampling = new AbortController());
  setTimeout(() => signal.aborted || sample(signal), saveButton.disabled ? 0 : PAUSE);
}

/** @param {AbortSignal} signal */
async function sample(signal) {
  if (files.size === 0) return fill(byId("sample"), empty("The project has no mapping."));
  try {
    const { triples, omitted, warnings } = await json("dev/preview", { path: menu.value, ...current() }, signal);
    const summary = `${count(triples.length, "sample triple")}, before inference`;
    fill(
      byId("sample"),
      h("div", { className: "summary quiet" }, summary, omitted > 0 && `; ${count(omitted, "more term")} not sampled`),
      warnings.map((/** @type {string} */ warning) => h("pre", { className: "padded" }, warning)),
      table(["subject", "predicate", "object"], triples),
    );
    editor.mark();
  } catch (error) {
    if (signal.aborted) return;
    fill(byId("sample"), errorBox(error));
    editor.mark(error);
  }
}

async function save() {
  const file = current();
  const edit = { path: menu.value, ...file };
  try {
    await json("dev/save", edit);
    file.original = edit.text;
    changed();
  } catch (error) {
    sampling.abort();
    fill(byId("sample"), errorBox(error, "The file was not saved"));
  }
}

menu.onchange = show;
saveButton.onclick = save;
revertButton.onclick = () => {
  files.delete(menu.value);
  return refreshMappings();
};
addEventListener("beforeunload", (event) => {
  if ([...files.values()].some(({ text, original }) => text !== original)) event.preventDefault();
});
