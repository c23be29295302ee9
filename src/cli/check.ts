import type { CheckDetail, CheckStatus } from "../checks/checks.ts";
import { resultWaitMs } from "../checks/clock.ts";
import { pause } from "../util/time.ts";
import { typed } from "../util/typed.ts";
import { Client } from "./client.ts";
import { CliError, EXIT } from "./exit.ts";
import { paint, print, printable, table } from "./output.ts";

const POLL_MS = 200;

/** Runs the checks, or the one named, and waits for the results. */
export async function check(id: string | undefined, json: boolean): Promise<void> {
  const client = new Client();
  const query = id === undefined ? "" : `?check=${encodeURIComponent(id)}`;
  const asked = await client.call<{ checks: string[]; requestedAt: number }>("POST", `/v1/heartbeat${query}`);
  await untilAnswered(client, asked.checks, asked.requestedAt);
  const checks = await Promise.all(asked.checks.map((each) => client.call<CheckDetail>("GET", `/v1/checks/${each}`)));
  const failed = checks.filter(({ failures }) => failures > 0);
  if (failed.length > 0) process.exitCode = EXIT.failed;

  const pingUrls = checks.flatMap((each) => (each.pingUrl ? [[each.id, each.pingUrl]] : []));
  print(json, { checks }, () =>
    [
      table(checks.map(row)) || "No checks are set up.",
      ...failed.map(evidenceOf),
      pingUrls.length > 0 && `${paint("bold", "Ping URLs")}\n${table(pingUrls, "  ")}`,
    ]
      .filter(Boolean)
      .join("\n\n"),
  );
}

async function untilAnswered(client: Client, ids: string[], requestedAt: number): Promise<void> {
  const start = performance.now();
  for (;;) {
    const { checks } = await client.call<{ checks: CheckStatus[] }>("GET", "/v1/checks");
    const open = checks.filter(({ id, startedAt }) => ids.includes(id) && (startedAt ?? 0) < requestedAt);
    if (open.length === 0) return;
    if (open.every(({ timeoutMs }) => performance.now() - start > resultWaitMs(timeoutMs))) {
      throw new CliError(`No result came for ${open.map(({ id }) => id).join(", ")}. Try \`${typed("diagnose")}\`.`);
    }
    await pause(POLL_MS);
  }
}

function row({ id, state, summary }: CheckDetail): string[] {
  // A job's output follows the first line, and is shown as evidence.
  return [id, state, summary?.split("\n", 1)[0] ?? ""];
}

function evidenceOf({ id, results: [last] }: CheckDetail): string {
  const output = last?.evidence.output;
  return output ? `${paint("bold", `Output of ${id}`)}\n${printable(output).replace(/^/gm, "  ")}` : "";
}
