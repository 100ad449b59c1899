// Reads the places of errors and warnings from what the endpoint sends.

/**
 * @typedef {object} Diagnostic
 * @property {"error" | "warning"} severity
 * @property {string} message
 * @property {string} [file]
 * @property {number} [line] The first line is 1. A message about no place has none.
 * @property {number} [column] The first character is 1.
 * @property {number} [length] Without a number of characters, the place is one token.
 */

/**
 * Finds the places that a text of messages in rustc's style points at.
 * @param {string} text
 * @returns {Diagnostic[]}
 */
export function parseMessages(text) {
  return text.split(/^(?=(?:error|warning): )/m).flatMap((block) => {
    const found = /^(error|warning): ([^]*?)\n *--> (.*):(\d+):(\d+)\n[^]*?^ *\| *(\^+) ?(.*)/m.exec(block);
    if (!found) return [];
    const [, severity, message, file, line, column, carets, hint] = found;
    return {
      severity: severity === "error" ? "error" : "warning",
      message: hint ? `${message}\n${hint}` : message,
      file,
      line: Number(line),
      column: Number(column),
      length: carets.length,
    };
  });
}

/**
 * Reads a response's warnings. Each is `LINE:COLUMN: MESSAGE`, percent-encoded.
 * @param {Headers} headers
 * @returns {Diagnostic[]}
 */
export function parseWarnings(headers) {
  const texts = headers.get("ontolake-warning")?.split(",") ?? [];
  return texts.map((encoded) => {
    const text = decodeURIComponent(encoded.trim());
    const [, line, column, message] = /^(\d+):(\d+): ([^]*)/.exec(text) ?? [];
    return line ? { severity: "warning", message, line: Number(line), column: Number(column) } : { severity: "warning", message: text };
  });
}
