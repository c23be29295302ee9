/** The checks that look at this machine. */
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { statfs } from "node:fs/promises";
import type { Readable } from "node:stream";
import type { Env } from "../../config/env.ts";
import type { Verdict } from "../alerts.ts";
import type { CheckOf } from "../settings.ts";

const INHERITED_VARIABLES = ["PATH", "HOME", "LANG", "TZ", "TMPDIR", "SystemRoot"];
const KEPT_OUTPUT_CHARS = 16_384;
const NAGIOS_WARNING = 1;

export async function checkDisk({ path, minFreePercent }: CheckOf<"disk">): Promise<Verdict> {
  const { blocks, bfree, bavail, bsize } = await statfs(path);
  // As `df` counts: the blocks reserved for root are neither used nor free.
  const percent = (100 * bavail) / (blocks - bfree + bavail || 1);
  const summary = `${path} has ${percent.toFixed(1)}% free (${((bavail * bsize) / 2 ** 30).toFixed(1)} GiB)`;
  return { ok: percent >= minFreePercent, cause: "full", summary };
}

/** Runs a program as Nagios runs a plugin: the exit code is the verdict, and the first line of output the summary. */
export async function checkCommand(check: CheckOf<"command">, env: Env, signal: AbortSignal): Promise<Verdict> {
  const [program, ...args] = check.command;
  const child = spawn(program, args, {
    env: { ...Object.fromEntries(INHERITED_VARIABLES.map((name) => [name, env[name]])), ...check.env },
    stdio: ["ignore", "pipe", "pipe"],
    detached: process.platform !== "win32",
  });
  const outputs = [child.stdout, child.stderr].map(firstLine);
  // Also when it exits by itself, since a child that it left behind would hold the pipes open.
  const kill = (): void => killGroup(child);
  signal.addEventListener("abort", kill);
  child.once("exit", () => {
    signal.removeEventListener("abort", kill);
    kill();
  });

  const [code, killedBy] = (await once(child, "close")) as [number | null, string | null];
  const cause = code === null ? `killed by ${killedBy}` : `exit code ${code}`;
  const summary = outputs.map((line) => line()).find(Boolean) ?? cause;
  return { ok: code === 0, cause, summary, ...(code === NAGIOS_WARNING && { severity: "warning" }) };
}

/** Drains a stream. What follows a `|` is a plugin's performance data. */
function firstLine(stream: Readable): () => string {
  let text = "";
  stream.setEncoding("utf8").on("data", (chunk: string) => {
    if (text.length < KEPT_OUTPUT_CHARS) text += chunk;
  });
  return () => text.trimStart().split(/[|\n]/, 1).join("").trim();
}

function killGroup(child: ChildProcess): void {
  try {
    if (child.pid) process.kill(-child.pid, "SIGKILL");
  } catch {
    // The group is gone already, or this is Windows, which has none.
    child.kill("SIGKILL");
  }
}
