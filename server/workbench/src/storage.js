// Keeps values in this browser.

/**
 * @template T
 * @param {string} key
 * @param {T} fallback The value for a browser that has kept nothing.
 * @returns {T}
 */
export function recall(key, fallback) {
  try {
    return JSON.parse(localStorage.getItem(`ontolake.${key}`) ?? "null") ?? fallback;
  } catch {
    return fallback;
  }
}

/**
 * Keeps a value, and tells whether the browser allowed that.
 * @param {string} key
 * @param {unknown} value
 */
export function remember(key, value) {
  try {
    localStorage.setItem(`ontolake.${key}`, JSON.stringify(value));
    return true;
  } catch {
    return false;
  }
}
