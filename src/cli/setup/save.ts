/** Turns a draft into the new text of each file, and writes them together. */
import {
  chmodSync,
  chownSync,
  copyFileSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { parse } from "dotenv";
import { coreVariables } from "../../config/env.ts";
import { configPath, loadConfig } from "../../config/file.ts";
import { parseEnv } from "../../util/env.ts";
import { messageOf } from "../../util/errors.ts";
import { CliError } from "../exit.ts";
import { shipped, starterFiles } from "../init.ts";
import { nearby } from "../output.ts";
import { type Draft, readText } from "./draft.ts";
import { describeEdit, type Edit, editConfig } from "./edit-config.ts";
import { editEnv } from "./edit-env.ts";

export interface Change {
  path: string;
  text: string;
  /** What is new in it, with no secret. */
  summary: string[];
}

export interface Plan {
  changes: Change[];
  /** What the user must put into a config that could not be edited. */
  byHand?: string;
}

/** The editors write \n. A file that has only Windows' line ends keeps them. */
function withLineEnds(text: string, before: string): string {
  return before.includes("\r\n") && !/(?<!\r)\n/.test(before) ? text.replace(/\r?\n/g, "\r\n") : text;
}

/** The files are read again, since they may have been edited while the questions were open. */
export async function planOf({ before, variables, edits }: Draft): Promise<Plan> {
  const plan: Plan = { changes: [] };
  const envPath = resolve(".env");
  const oldEnv = readText(envPath);
  const envText = editEnv(oldEnv ?? shipped(".env.example"), variables);
  const names = Object.keys(variables).filter((name) => (parse(oldEnv ?? "")[name] ?? "") !== variables[name]);
  if (envText !== oldEnv)
    plan.changes.push({ path: envPath, text: withLineEnds(envText, oldEnv ?? ""), summary: names });

  const path = configPath(process.cwd(), before.USHER_CONFIG);
  const oldConfig = readText(path);
  let text = oldConfig ?? shipped("inngest.config.ts");
  const summary: string[] = [];
  try {
    for (const edit of edits) {
      const edited = editConfig(text, edit, /\.json5?$/i.test(path));
      if (edited !== text) summary.push(summaryOf(edit));
      text = edited;
    }
    if (summary.length > 0) await confirmEffect(before.USHER_CONFIG, text, edits);
    if (text !== oldConfig) plan.changes.push({ path, text: withLineEnds(text, oldConfig ?? ""), summary });
  } catch (error) {
    const lines = edits.map((edit) => `  ${describeEdit(edit)}`).join("\n");
    plan.byHand = `Set-up cannot edit ${nearby(path)} (${messageOf(error)}). Add these to it yourself:\n${lines}`;
  }

  // A new folder gets the rest of what `init` writes.
  for (const [name, content] of oldConfig === undefined ? Object.entries(starterFiles()) : []) {
    const isPlanned = plan.changes.some((change) => change.path === resolve(name));
    if (!isPlanned && !existsSync(name)) plan.changes.push({ path: resolve(name), text: content, summary: [] });
  }
  return plan;
}

/** Such as "notify: telegram:42", or "heartbeat.checks: add backup". */
function summaryOf(edit: Edit): string {
  return `${edit.path.join(".")}: ${"set" in edit ? edit.set : `add ${idOf(edit.add)}`}`;
}

function idOf(entry: unknown): unknown {
  return Object(entry).id ?? entry;
}

/** Loads the new text as the gateway will, since code further down the file may undo an edit. */
async function confirmEffect(named: string | undefined, text: string, edits: Edit[]): Promise<void> {
  const config = await loadConfig(process.cwd(), named, text);
  for (const edit of edits) {
    const value = edit.path.reduce((inner: unknown, key) => Object(inner)[key], config);
    const holds = "set" in edit ? value === edit.set : [value].flat().some((each) => idOf(each) === idOf(edit.add));
    if (!holds) throw new Error(`its code overrides "${edit.path.join(".")}"`);
  }
}

/**
 * It never yields, so a signal's handler runs before it or after it. Each file is written in full beside its place
 * before any is moved in. Returns the folder that has the earlier versions, if there were any.
 */
export function write({ changes }: Plan, { before }: Draft): string | undefined {
  const files = changes.map(({ path, text }) => {
    const old = existsSync(path) ? statSync(path) : undefined;
    const target = old ? realpathSync(path) : path;
    // A service may read .env through its group. Nobody else has reason to.
    const mode = basename(path) === ".env" ? (old?.mode ?? 0o600) & 0o770 : (old?.mode ?? 0o644);
    return { path, target, old, text, mode, temporary: `${target}.${process.pid}.tmp` };
  });
  let backup: string | undefined;
  try {
    for (const { target, old, text, mode, temporary } of files) {
      mkdirSync(dirname(target), { recursive: true });
      writeFileSync(temporary, text, { mode, flag: "wx" });
      if (!old) continue;
      // Under sudo, the file stays the service's.
      if (process.getuid?.() === 0) chownSync(temporary, old.uid, old.gid);
      chmodSync(temporary, mode);
    }
    for (const { path, target } of files.filter(({ old }) => old)) {
      const dataDir = resolve(parseEnv(coreVariables, before).USHER_DATA_DIR);
      mkdirSync(dataDir, { recursive: true, mode: 0o700 });
      backup ??= mkdtempSync(join(dataDir, `before-setup-${new Date().toISOString().slice(0, 10)}-`));
      copyFileSync(target, join(backup, basename(path)));
    }
    for (const { temporary, target } of files) renameSync(temporary, target);
  } catch (error) {
    for (const { temporary } of files) if (existsSync(temporary)) rmSync(temporary);
    throw new CliError(`Could not save: ${messageOf(error)}.`);
  }
  return backup;
}
