/** The checks that look at this machine. */
import { statfs } from "node:fs/promises";
import type { Env } from "../../util/env.ts";
import { runProgram } from "../../util/subprocess.ts";
import type { Evidence, Verdict } from "../alerts.ts";
import type { CheckOf } from "../settings.ts";
import { printable } from "./printable.ts";

const NAGIOS_WARNING = 1;

export async function checkDisk({ path, minFreePercent }: CheckOf<"disk">): Promise<Verdict> {
  const { blocks, bfree, bavail, bsize } = await statfs(path);
  // As `df` counts: the blocks reserved for root are neither used nor free.
  const percent = (100 * bavail) / (blocks - bfree + bavail || 1);
  const summary = `${path} has ${percent.toFixed(1)}% free (${((bavail * bsize) / 2 ** 30).toFixed(1)} GiB)`;
  return { ok: percent >= minFreePercent, cause: "full", summary };
}

/** Runs a program as Nagios runs a plugin: the exit code is the verdict, and the first line of output the summary. */
export async function checkCommand(
  { command }: CheckOf<"command">,
  env: Env,
  signal: AbortSignal,
  evidence: Evidence,
): Promise<Verdict> {
  const { code, output } = await runProgram(command, { env, signal });
  evidence.exitCode = code ?? undefined;
  evidence.output = printable(output);
  const cause = code === null ? "killed by a signal" : `exit code ${code}`;
  // What follows a `|` is a plugin's performance data.
  const summary = output.trimStart().split(/[|\n]/, 1)[0]?.trim() || cause;
  return { ok: code === 0, cause, summary, ...(code === NAGIOS_WARNING && { severity: "warning" }) };
}
