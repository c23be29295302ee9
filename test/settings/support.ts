import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { readOptions } from "../../src/config/options.ts";
import { scratchDir } from "../support/util.ts";

/** A folder with these files in it, which is removed after the test. */
export function folderWith(files = {}) {
  const dir = scratchDir();
  onTestFinished(dir.remove);
  for (const [name, content] of Object.entries(files)) writeFileSync(join(dir.path, name), content);
  return dir.path;
}

export async function warningsOf({ config = {}, env = {} }) {
  return (await readOptions({ config, env: { USHER_DATA_DIR: folderWith(), ...env } })).warnings;
}
