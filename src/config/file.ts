import { existsSync, readFileSync } from "node:fs";
import { extname, resolve } from "node:path";
import { asSetupError } from "../util/env.ts";
import { messageOf, SetupError } from "../util/errors.ts";
import { decodeText, parseInput } from "../util/wire.ts";
import { type Config, configSchema } from "./schema.ts";

const DEFAULT_FILE = "inngest.config.ts";

export async function loadConfig(cwd: string, named: string | undefined): Promise<Config> {
  const name = named ?? DEFAULT_FILE;
  const path = resolve(cwd, name);
  if (!existsSync(path)) {
    if (named) throw new SetupError(`USHER_CONFIG names ${path}, which does not exist.`);
    return configSchema.parse({});
  }
  let raw: unknown;
  try {
    raw = await evaluate(path, decodeText(readFileSync(path), "it"));
  } catch (error) {
    throw new SetupError(`Cannot load ${name}: ${messageOf(error).replace(/\s+/g, " ").trim()}`);
  }
  return asSetupError(`In ${name}, `, () => parseInput(configSchema, raw));
}

async function evaluate(path: string, source: string): Promise<unknown> {
  const extension = extname(path).toLowerCase();
  if (extension === ".json" || extension === ".json5") return (await import("json5")).default.parse(source);
  if (!/^\.[cm]?[jt]s$/.test(extension)) throw new Error("expected a .ts, .js, .json or .json5 file.");

  // These two imports work wherever the file lies, and give it the very modules that the gateway runs.
  const virtualModules = { "usher-gateway": await import("./exports.ts"), zod: await import("zod") };
  const jiti = (await import("jiti")).createJiti(path, { virtualModules, interopDefault: false });
  const loaded = await jiti.evalModule(source, { filename: path, async: true, forceTranspile: true });
  const exported = loaded as { default?: unknown; __esModule?: boolean };
  if (exported.default === undefined && exported.__esModule) throw new Error("it has no default export.");
  return exported.default ?? exported;
}
