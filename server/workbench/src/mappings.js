// With --dev, edits the mappings, and samples a mapping's triples while it is being typed.

import { address, navigate, record } from "./address.js";
import { HttpError, json } from "./api.js";
import { parseMessages } from "./diagnostics.js";
import { byId, count, empty, errorBox, fill, h, messageOf, undoNotice } from "./dom.js";
import { Editor } from "./editor.js";
import { table } from "./results.js";

/**
 * @typedef {object} MappingFile
 * @property {string} path
 * @property {Editor} editor
 * @property {string} original The text that the edits started from.
 * @property {string | null} stored The text on disk, or null while the project has no such file.
 */

/** How long typing must pause before the sources are asked. */
const PAUSE = 600;

/** @type {Map<string, MappingFile>} */
const files = new Map();
/** @type {HTMLSelectElement} */
const menu = byId("mapping-file");
/** @type {HTMLButtonElement[]} */
const [saveButton, revertButton] = [byId("save-mapping"), byId("revert-mapping")];
const notice = byId("mapping-notice");
/** @type {MappingFile | undefined} */
let current;
let sampling = new AbortController();
let lastTask = Promise.resolve();

/** @param {MappingFile} file */
const isEdited = (file) => file.editor.text !== file.original;

/**
 * Runs a task after all earlier ones, so that no read or save acts on what another has outdated.
 * @param {() => Promise<void>} task
 */
function enqueue(task) {
  lastTask = lastTask.then(task).catch((error) => fill(notice, errorBox(error)));
}

/** Shows the file that the address names, after reading the files anew. */
export function showMappings() {
  enqueue(async () => {
    await refresh();
    if (address.page !== "mappings") return;
    const [before, { file = current?.path, line }] = [current, address];
    current = files.get(file ?? "") ?? [...files.values()][0];
    record({ ...address, file: current?.path, line: undefined }, "replaceState");
    if (current !== before) {
      fill(byId("mapping-editor"), current?.editor.element);
      fill(notice);
      fill(byId("sample"));
    }
    changed();
    if (Number(line)) current?.editor.select({ line: Number(line), length: Infinity });
  });
}

/** Reads the files anew. One with edits keeps them, whatever has become of it on disk. */
async function refresh() {
  /** @type {{path: string, text: string | null}[]} */
  const listed = await json("dev/mappings");
  for (const file of files.values()) {
    if (listed.some(({ path }) => path === file.path)) continue;
    if (isEdited(file)) file.stored = null;
    else files.delete(file.path);
  }
  for (const { path, text } of listed) {
    const file = files.get(path) ?? open(path, text ?? "");
    file.stored = text;
    if (text !== null && (!isEdited(file) || file.editor.text === text)) reset(file, text);
  }
}

/**
 * @param {string} path
 * @param {string} text
 */
function open(path, text) {
  const language = path.endsWith(".obda") || text.includes("[MappingDeclaration]") ? "obda" : "turtle";
  const onChange = () => file === current && (fill(notice), changed());
  const editor = new Editor({ label: "Mapping", text, language, keys: { "Mod-s": () => save(file) }, onChange });
  /** @type {MappingFile} */
  const file = { path, editor, original: editor.text, stored: text };
  files.set(path, file);
  return file;
}

/**
 * @param {MappingFile} file
 * @param {string} text
 */
function reset(file, text) {
  file.editor.replace(text);
  file.original = file.editor.text;
}

/** @param {MappingFile} file */
function statusOf(file) {
  if (file.stored === null) return "The file is missing, and its text stays here";
  if (!isEdited(file)) return "";
  return file.stored === file.original ? "Not saved" : "Not saved, and changed on disk";
}

function changed() {
  const options = [...files.values()].map((file) => new Option(`${file.path}${isEdited(file) ? " •" : ""}`, file.path, false, file === current));
  fill(menu, options);
  const file = current;
  revertButton.disabled = !file || !isEdited(file);
  saveButton.disabled = revertButton.disabled && file?.stored !== null;
  fill(byId("mapping-status"), file && statusOf(file));
  sampling.abort();
  if (!file) return fill(byId("sample"), empty("The project has no mapping."));
  const { signal } = (sampling = new AbortController());
  setTimeout(() => signal.aborted || sample(file, signal), isEdited(file) ? PAUSE : 0);
}

/**
 * @param {MappingFile} file
 * @param {AbortSignal} signal
 */
async function sample({ path, editor, original }, signal) {
  /** @param {string} messages */
  const underline = (messages) => editor.underline(parseMessages(messages).filter(({ file }) => file === path));
  try {
    const { triples, omitted, warnings } = await json("dev/preview", { path, text: editor.text, original }, signal);
    const summary = `${count(triples.length, "sample triple")}, before inference`;
    fill(
      byId("sample"),
      h("div", { className: "summary quiet" }, summary, omitted > 0 && `; ${count(omitted, "more term")} not sampled`),
      warnings.map((/** @type {string} */ warning) => h("pre", { className: "warning" }, warning)),
      table(["subject", "predicate", "object"], triples),
    );
    underline(warnings.join("\n"));
  } catch (error) {
    if (signal.aborted) return;
    fill(byId("sample"), errorBox(error));
    underline(messageOf(error));
  }
}

/**
 * @param {MappingFile} file
 * @param {boolean} [overwrites] Whether to replace a text that something else has written.
 */
function save(file, overwrites) {
  enqueue(async () => {
    if (!isEdited(file) && file.stored !== null) return;
    if (overwrites) await refresh();
    const { text } = file.editor;
    try {
      await json("dev/save", { path: file.path, text, original: (overwrites ? file.stored : null) ?? file.original });
    } catch (error) {
      const box = errorBox(error, `${file.path} was not saved`);
      if (error instanceof HttpError && error.status === 409) box.append(h("button", { onclick: () => save(file, true) }, "Overwrite it"));
      return fill(notice, box);
    }
    file.original = file.stored = text;
    fill(notice);
    changed();
  });
}

/** @param {MappingFile} file */
function revert(file) {
  enqueue(async () => {
    if (!isEdited(file)) return;
    const { text } = file.editor;
    await refresh();
    reset(file, file.stored ?? file.original);
    changed();
    fill(notice, undoNotice("The edits were dropped.", () => file.editor.replace(text)));
  });
}

menu.onchange = () => navigate({ ...address, file: menu.value });
saveButton.onclick = () => current && save(current);
revertButton.onclick = () => current && revert(current);
addEventListener("beforeunload", (event) => {
  if ([...files.values()].some(isEdited)) event.preventDefault();
});
