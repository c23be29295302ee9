/** Finds a stdio server's program, whether the gateway was started by npm, systemd or launchd. */
import { existsSync } from "node:fs";
import { delimiter, dirname, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import type { McpServerSettings } from "./settings.ts";

/** This file is in dist/src/agent/mcp. */
const OWN_PROGRAMS = fileURLToPath(new URL("../../../../node_modules/.bin", import.meta.url));

/**
 * Our PATH, then what `npm start` would have put on it and a service manager does not: the programs that npm has
 * installed, and the Node that they run with.
 */
export function searchPath(cwd = "."): string {
  const installed = [resolve(cwd, "node_modules/.bin"), resolve("node_modules/.bin"), OWN_PROGRAMS];
  const folders = [process.env.PATH ?? ["/usr/bin", "/bin"].join(delimiter), ...installed, dirname(process.execPath)];
  return [...new Set(folders.filter(Boolean))].join(delimiter);
}

/** Node reports a missing program and a missing folder alike, as "spawn <program> ENOENT". */
export function whyNotStarted(error: unknown, { command, cwd }: McpServerSettings): string | undefined {
  if (!command || Object(error).code !== "ENOENT") return undefined;
  if (cwd && !existsSync(cwd)) return `its "cwd", ${resolve(cwd)}, does not exist (ENOENT)`;
  return `the program ${command} was not found (ENOENT); install it in ${process.cwd()}, or give its full path`;
}
