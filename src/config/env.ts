import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { parse } from "dotenv";
import { z } from "zod";
import { LOG_LEVELS } from "../telemetry/log.ts";
import { asSetupError, type Env, httpUrl } from "../util/env.ts";
import { decodeText } from "../util/wire.ts";

/** Adds `.env` to the process's environment, where the config file and the SDKs look too. Real variables win. */
export function loadEnv(cwd: string): Env {
  const fromFile = parse(readEnvFile(cwd));
  for (const [name, value] of Object.entries(fromFile).filter(([name, value]) => counts(name, value) && !isSet(name))) {
    process.env[name] = value;
  }
  return cleanEnv(process.env);
}

function readEnvFile(cwd: string): string {
  const path = join(cwd, ".env");
  // A folder of that name is someone's Python environment.
  const exists = statSync(path, { throwIfNoEntry: false })?.isDirectory() === false;
  return exists ? asSetupError("", () => decodeText(readFileSync(path), path)) : "";
}

/** The lines of `.env` that do not mean what they seem to. No value is repeated, since it could be a secret. */
export function envFileWarnings(cwd: string): string[] {
  const text = readEnvFile(cwd);
  const values = parse(text);
  const longValues = Object.values(values).filter((value) => value.includes("\n"));
  function problemWith(line: string): string | undefined {
    const isInLongValue = longValues.some((value) => value.includes(line.replace(/^[^"'`]*=\s*["'`]|["'`].*$/g, "")));
    if (/^(#|$)/.test(line) || isInLongValue) return undefined;
    const [name, value] = Object.entries(parse(line))[0] ?? [];
    if (!name) return "is ignored, since it is not of the form NAME=value";
    if (value && value !== values[name]) return `is ignored, since a later line sets ${name} again`;
    if (/^[^=#]*=\s*[^\s"'`#][^\s#]*#/.test(line)) return `has a #, which ends ${name} early; put the value in quotes`;
    return /\$\{\w+\}/.test(value ?? "") ? `has a \${…} in ${name}, which is not filled in` : undefined;
  }
  return text.split(/\r\n?|\n/).flatMap((line, index) => {
    const problem = problemWith(line.trim());
    return problem ? `Line ${index + 1} of .env ${problem}.` : [];
  });
}

export function cleanEnv(env: Env): Env {
  const trimmed = Object.entries(env).map(([name, value = ""]) => [name, value.trim()] as const);
  return Object.fromEntries(trimmed.filter(([name, value]) => counts(name, value)));
}

/** An empty variable counts as unset, except NO_PROXY: empty, it sends loopback through the proxy too. */
function counts(name: string, value: string | undefined): boolean {
  return Boolean(value) || (value === "" && /^no_proxy$/i.test(name));
}

/** A proxy variable has two spellings, and a real one wins over either in the file. */
function isSet(name: string): boolean {
  const spellings = /^(https?|no)_proxy$/i.test(name) ? [name.toLowerCase(), name.toUpperCase()] : [name];
  return spellings.some((spelling) => counts(spelling, process.env[spelling]));
}

/** Only the `usher` command listens on a port. A program that embeds Usher has its own uses for these. */
export const listenVariables = z.object({
  PORT: z
    .string()
    .refine((port) => /^\d+$/.test(port) && Number(port) <= 65_535, "expected a port number, up to 65535")
    .transform(Number)
    .default(3000),
  HOST: z.string().default("127.0.0.1"),
});

export const coreVariables = z.object({
  USHER_CONFIG: z.string().optional(),
  USHER_DATA_DIR: z.string().default(".usher"),
  USHER_TOKEN: z
    .string()
    .regex(/^[!-~]+$/, "expected visible ASCII characters only")
    .optional(),
  USHER_ENGINE: z.enum(["auto", "inngest", "embedded"]).default("auto"),
  USHER_LOG_LEVEL: z.enum(LOG_LEVELS).default("info"),
  USHER_MODEL: z.string().optional(),
  USHER_MODEL_URL: httpUrl.optional(),
  USHER_PUBLIC_URL: httpUrl.optional(),
  USHER_DASHBOARD_URL: httpUrl.optional(),
  REDIS_URL: z
    .url({ protocol: /^rediss?$/, error: "expected a URL that starts with redis:// or rediss://" })
    .optional(),
});
