// Runs a test in Chromium against an endpoint of its own, which serves a copy of the example.
// `ONTOLAKE` names the binary. `cargo test --test it -- --ignored serve::clients::chromium` sets it.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test } from "node:test";
import { launch } from "./browser.js";

const EXAMPLE = new URL("../../../examples/clinic", import.meta.url);

const browser = await launch();
after(() => browser.close());

/** A copy of the example, which a test may change. */
class Project {
  folder = mkdtempSync(join(tmpdir(), "ontolake-workbench-"));

  constructor() {
    cpSync(EXAMPLE, this.folder, { recursive: true });
  }

  /** @param {string} name */
  read(name) {
    return readFileSync(join(this.folder, name), "utf8");
  }

  /**
   * @param {string} name
   * @param {string} text
   */
  write(name, text) {
    writeFileSync(join(this.folder, name), text);
  }

  /**
   * @param {string} name
   * @param {(text: string) => string} change
   */
  edit(name, change) {
    this.write(name, change(this.read(name)));
  }

  /** @param {string} name */
  remove(name) {
    rmSync(join(this.folder, name), { recursive: true });
  }
}

/**
 * Waits until an endpoint prints its URL.
 * @param {import("node:child_process").ChildProcessWithoutNullStreams} endpoint
 * @returns {Promise<string>}
 */
function urlOf(endpoint) {
  return new Promise((resolve, reject) => {
    let log = "";
    endpoint.stderr.on("data", (chunk) => {
      log += chunk;
      const url = /^SPARQL +(\S+)\/sparql$/m.exec(log)?.[1];
      if (url) resolve(url);
    });
    endpoint.on("error", reject).on("close", () => reject(new Error(log)));
  });
}

/**
 * Each test starts with a browser that remembers nothing. It must end with no script error and no
 * request to anywhere else.
 * @param {string} name
 * @param {(page: import("playwright-core").Page, project: Project) => Promise<void>} steps
 * @param {object} [options]
 * @param {{width: number, height: number}} [options.viewport]
 * @param {(project: Project) => void} [options.prepare] This changes the project before it loads.
 * @param {{username: string, password: string}} [options.login] The page's URL holds this login.
 * @param {string} [options.tileServer] The page may also make requests to this origin.
 */
export function scenario(name, steps, { viewport, prepare, login, tileServer } = {}) {
  test(name, async (context) => {
    const project = new Project();
    prepare?.(project);
    const flags = login ? ["--auth-user", login.username, "--auth-password", login.password] : [];
    const command = ["endpoint", "--dev", "--port", "0", "--flight-port", "0", ...flags];
    const endpoint = spawn(process.env.ONTOLAKE ?? "ontolake", command, { cwd: project.folder });
    context.after(async () => {
      await Promise.all(browser.contexts().map((each) => each.close()));
      if (endpoint.kill()) await once(endpoint, "exit");
      project.remove(".");
    });
    const url = Object.assign(new URL(await urlOf(endpoint)), login);
    const session = await browser.newContext({ viewport });

    /** @type {string[]} */
    const faults = [];
    session.on("weberror", (failure) => faults.push(failure.error().message));
    session.on("console", (message) => message.text().includes("Content Security Policy") && faults.push(message.text()));
    const isExpected = (/** @type {string} */ target) => target.includes(url.host) || new URL(target).origin === tileServer;
    session.on("request", (request) => isExpected(request.url()) || faults.push(request.url()));
    const page = await session.newPage();
    await page.goto(url.href);
    await page.locator("#editor").getByText("Who should hear").waitFor();
    await steps(page, project);
    assert.deepEqual(faults, []);
  });
}
