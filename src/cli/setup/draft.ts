import { existsSync, readFileSync, statSync } from "node:fs";
import { parse } from "dotenv";
import { cleanEnv, coreVariables, loadEnv } from "../../config/env.ts";
import { configPath, loadConfig } from "../../config/file.ts";
import type { Config } from "../../config/schema.ts";
import { type Env, parseEnv } from "../../util/env.ts";
import { messageOf } from "../../util/errors.ts";
import { redactor } from "../../util/secrets.ts";
import { decodeText } from "../../util/wire.ts";
import { CliError } from "../exit.ts";
import { shipped } from "../init.ts";
import type { Dialog } from "./dialog.ts";
import type { Edit } from "./edit-config.ts";

/** By name. An empty one is to be unset. */
export type Variables = Record<string, string>;

export function readText(path: string): string | undefined {
  const found = statSync(path, { throwIfNoEntry: false });
  if (found?.isDirectory()) throw new CliError(`${path} is a folder, and set-up needs that name for a file.`);
  return found && decodeText(readFileSync(path), path);
}

/** What the folder has, and the answers so far. Nothing reaches the disk until the draft is saved. */
export class Draft {
  readonly variables: Variables = {};
  readonly edits: Edit[] = [];
  /** The real variables, which win over `.env`. */
  readonly shell: Env;
  /** The variables before any answer. */
  readonly before: Env;
  /** Those of `.env` alone. */
  readonly saved: Env;
  readonly config: Config;

  private constructor(shell: Env, before: Env, saved: Env, config: Config) {
    this.saved = saved;
    this.shell = shell;
    this.before = before;
    this.config = config;
  }

  static async open(): Promise<Draft> {
    const shell = cleanEnv(process.env);
    const env = loadEnv(process.cwd());
    const named = parseEnv(coreVariables, env).USHER_CONFIG;
    // A new folder will get the shipped config, which in a clone may have been edited.
    const starter = named || existsSync(configPath(process.cwd(), named)) ? undefined : shipped("inngest.config.ts");
    const config = await loadConfig(process.cwd(), named, starter);
    return new Draft(shell, env, cleanEnv(parse(readText(".env") ?? "")), config);
  }

  /** Where alerts will go. */
  get notify(): string {
    const edit = this.edits.find(({ path }) => path[0] === "notify");
    return edit && "set" in edit ? edit.set : this.config.notify;
  }

  /** The variables as they will be, with `more` that are still being tried. */
  env(more: Variables = {}): Env {
    return cleanEnv({ ...this.before, ...this.variables, ...more });
  }
}

const AFTER_A_FAILURE = [
  { value: "change", label: "Change my answers" },
  { value: "retry", label: "Try again" },
  { value: "keep", label: "Keep them anyway" },
] as const;

/** Runs `trial`, which says what it found. If it fails, the user chooses what next; with nobody to ask, set-up fails. */
export async function tryOut(
  dialog: Dialog,
  env: Env,
  message: string,
  trial: () => Promise<string>,
): Promise<"works" | "change" | "keep"> {
  const redact = redactor([env]);
  for (;;) {
    try {
      dialog.say(redact(await dialog.wait(message, trial)));
      return "works";
    } catch (error) {
      const problem = redact(messageOf(error)).replace(/(?<=\w)$/, ".");
      if (!dialog.asks) throw new CliError(problem);
      dialog.warn(problem);
      const next = await dialog.choose("What now?", [...AFTER_A_FAILURE], "change");
      if (next !== "retry") return next;
    }
  }
}
