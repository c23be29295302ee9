/** What `createUsher` is given, and all that follows from it before anything is opened. */

import { createHmac } from "node:crypto";
import { existsSync, mkdirSync, statSync } from "node:fs";
import { resolve } from "node:path";
import type { Inngest } from "inngest";
import { z } from "zod";
import type { Channel } from "../channels/channel.ts";
import { CHANNEL_NAMES } from "../channels/index.ts";
import { channelOf } from "../queue/rules.ts";
import { asSetupError, type Env, httpUrl, parseEnv } from "../util/env.ts";
import { messageOf, SetupError } from "../util/errors.ts";
import { closest, didYouMean } from "../util/mistakes/spelling.ts";
import { type Redact, redactor, storedToken } from "../util/secrets.ts";
import { parseInput } from "../util/wire.ts";
import { cleanEnv, coreVariables } from "./env.ts";
import { readConfigFile } from "./file.ts";
import { type Config, configSchema, destinationsOf, type UsherConfig } from "./schema.ts";
import { variableWarnings } from "./variables.ts";
import { configWarnings } from "./warnings.ts";

export interface UsherOptions {
  /** By default, the config file in the working folder, if there is one. */
  config?: UsherConfig;
  /** By default, `process.env`. No `.env` file is read. */
  env?: Record<string, string | undefined>;
  /** Your own client. Serve `usher.functions` with it. Without one, Usher has an engine of its own. */
  inngest?: Inngest.Like;
  /** Where you serve `usher.fetch`, with any path prefix, such as "http://127.0.0.1:3000/usher". */
  url?: string;
}

/** The app may have its own copy of the SDK, so `instanceof` will not do. In version 3, `mode` is an object. */
function isClient(client: unknown): boolean {
  return Object(client)[Symbol.toStringTag] === "Inngest.App" && typeof (client as Inngest).mode === "string";
}

const optionsSchema = z.strictObject({
  config: configSchema.optional(),
  env: z
    .preprocess((env) => (env === process.env ? { ...process.env } : env), z.record(z.string(), z.string().optional()))
    .prefault(() => process.env),
  inngest: z.custom<Inngest>(isClient, "expected a client of the Inngest SDK, version 4").optional(),
  url: httpUrl.refine((url) => !/[?#]/.test(url), "expected a URL with no query or fragment").optional(),
});

export interface Setup extends Pick<z.output<typeof optionsSchema>, "inngest" | "url"> {
  config: Config;
  env: Env;
  variables: z.output<typeof coreVariables>;
  dataDir: string;
  token: string;
  /** What a dev server, which cannot sign its calls, must present. */
  callKey: string;
  redact: Redact;
  /** Settings that do not stop a start, but are most likely mistakes. Each says what to do, and holds no secret. */
  warnings: string[];
}

/** `warnings` are those that the caller has already found, in reading `.env`. */
export async function readOptions(options: UsherOptions, warnings: string[] = []): Promise<Setup> {
  const given = asSetupError("In the options of createUsher, ", () => parseInput(optionsSchema, options));
  const env = cleanEnv(given.env);
  const variables = parseEnv(coreVariables, env);
  const { config, warnings: aboutConfig } = given.config
    ? { config: given.config, warnings: configWarnings(options.config, given.config) }
    : await readConfigFile(process.cwd(), variables.USHER_CONFIG);
  const dataDir = resolve(variables.USHER_DATA_DIR);
  try {
    mkdirSync(dataDir, { recursive: true, mode: 0o700 });
  } catch (error) {
    throw new SetupError(`Cannot make the data folder (USHER_DATA_DIR): ${messageOf(error)}.`);
  }
  const token = variables.USHER_TOKEN ?? storedToken(dataDir);
  const callKey = createHmac("sha256", token).update("inngest").digest("hex");
  const servers = [config.agent, ...Object.values(config.agents)].flatMap(({ mcp, acp }) => [
    ...Object.values(mcp).flatMap((server) => [server.env, server.headers]),
    acp?.env ?? {},
  ]);
  return {
    ...given,
    config,
    env,
    variables,
    dataDir,
    token,
    callKey,
    redact: redactor([env, ...servers], token, callKey),
    warnings: [...warnings, ...(await variableWarnings(env, config.channels)), ...aboutConfig],
  };
}

/** An alert that can go nowhere must be found out now, and not on the night that it is needed. */
export function checkDestinations(config: Config, channels: readonly Channel[]): void {
  for (const [what, chatId] of destinationsOf(config)) {
    const channel = channelOf(chatId);
    const names = channels.map(({ name }) => name);
    if (names.includes(channel)) continue;
    const advice = CHANNEL_NAMES.includes(channel)
      ? ` Set its variables, which docs/channels/${channel}.md lists.`
      : didYouMean(closest(channel, [...names, ...CHANNEL_NAMES]));
    throw new SetupError(`${what} names ${chatId}, but the ${channel} channel is not set up.${advice}`);
  }
}

/** What checks read or run: checklists, from the workspace, and any file that a command names. */
export function filesOfChecks(checks: Config["heartbeat"]["checks"]): string[] {
  const isFolder = (path: string): boolean => existsSync(path) && statSync(path).isDirectory();
  return checks.flatMap((check) => {
    if (check.kind === "agent") return check.file;
    const words = check.kind === "command" ? check.command.flatMap((word) => [word, ...word.split(/\s+/)]) : [];
    return words.map((word) => resolve(word)).filter((path) => !isFolder(path));
  });
}
