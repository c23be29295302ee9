import { existsSync, readFileSync } from "node:fs";
import { extname, resolve } from "node:path";
import { asSetupError } from "../util/env.ts";
import { messageOf, SetupError } from "../util/errors.ts";
import { decodeText, parseInput } from "../util/wire.ts";
import { type Config, configSchema } from "./schema.ts";
import { configWarnings } from "./warnings.ts";

const DEFAULT_FILE = "inngest.config.ts";
/** What people call the file instead. */
const LIKELY_FILES = ["inngest", "usher"].flatMap((stem) =>
  ["ts", "js", "mjs", "json", "json5"].map((extension) => `${stem}.config.${extension}`),
);

export function configPath(cwd: string, named: string | undefined): string {
  return resolve(cwd, named ?? DEFAULT_FILE);
}

/** `draft` is read in place of the file's text, to try a change before it is written. */
export async function loadConfig(cwd: string, named: string | undefined, draft?: string): Promise<Config> {
  return (await readConfigFile(cwd, named, draft)).config;
}

/** The same, with what is most likely a mistake in it. */
export async function readConfigFile(
  cwd: string,
  named: string | undefined,
  draft?: string,
): Promise<{ config: Config; warnings: string[] }> {
  const name = named ?? DEFAULT_FILE;
  const path = configPath(cwd, named);
  if (draft === undefined && !existsSync(path)) {
    if (named) throw new SetupError(`USHER_CONFIG names ${path}, which does not exist.`);
    const others = LIKELY_FILES.filter((other) => existsSync(resolve(cwd, other)));
    const warnings = others.map((other) => `${other} is not read. To use it, set USHER_CONFIG=${other}.`);
    return { config: configSchema.parse({}), warnings };
  }
  let raw: unknown;
  try {
    raw = await evaluate(path, draft ?? decodeText(readFileSync(path), "it"));
  } catch (error) {
    throw new SetupError(`Cannot load ${name}: ${messageOf(error).replace(/\s+/g, " ").trim()}`);
  }
  const config = asSetupError(`In ${name}, `, () => parseInput(configSchema, raw));
  return { config, warnings: configWarnings(raw, config).map((warning) => `In ${name}, ${warning}`) };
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
