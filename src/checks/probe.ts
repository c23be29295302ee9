/** Runs one check of any kind, with its timeout. */
import { z } from "zod";
import type { Env } from "../util/env.ts";
import { messageOf } from "../util/errors.ts";
import { formatDuration } from "../util/text.ts";
import { pause, untilAborted } from "../util/time.ts";
import type { Evidence, Observation, Verdict } from "./alerts.ts";
import { type AgentCheckNeeds, checkWithAgent } from "./kinds/agent.ts";
import type { Deadman } from "./kinds/deadman.ts";
import { checkCommand, checkDisk } from "./kinds/host.ts";
import { checkHttp, checkRedis, checkTcp, checkTls } from "./kinds/network.ts";
import type { Check } from "./settings.ts";

export interface ProbeNeeds extends AgentCheckNeeds {
  deadman: Deadman;
  env: Env;
  closing: AbortSignal;
}

/** How long a command that ran out of time gets to hand over what it had printed. */
const LAST_OUTPUT_MS = 200;

const verdictSchema = z.union([
  z.boolean().transform((ok) => ({ ok })),
  z.object({
    ok: z.boolean(),
    summary: z.string().optional(),
    cause: z.string().optional(),
    severity: z.enum(["critical", "warning"]).optional(),
  }),
]);

const NO_VERDICT = {
  ok: false,
  cause: "no verdict",
  summary: "its function must return true, false or { ok, summary }",
};

/** A check that throws or times out has failed. This rejects only at shutdown, so that no failure is recorded then. */
export async function probe(check: Check, requestedAt: number, needs: ProbeNeeds): Promise<Observation> {
  const { closing } = needs;
  closing.throwIfAborted();
  const over = new AbortController();
  const end = (): void => over.abort();
  const timer = setTimeout(end, check.timeoutMs);
  closing.addEventListener("abort", end);
  // The check fills this in as it goes, so that there is some even if it throws or hangs.
  const evidence: Evidence = {};
  const start = Date.now();
  const work = run(check, requestedAt, needs, over.signal, evidence);
  try {
    const verdict = await untilAborted(work, over.signal);
    // The time that it takes to look up a job's last ping says nothing about the job.
    return { evidence, latencyMs: check.kind === "deadman" ? undefined : Date.now() - start, ...verdict };
  } catch (error) {
    closing.throwIfAborted();
    const latencyMs = Date.now() - start;
    if (!over.signal.aborted) return { ...failure(error), evidence, latencyMs };
    if (check.kind === "command") await Promise.race([work.catch(() => {}), pause(LAST_OUTPUT_MS)]);
    const summary = `no result within ${formatDuration(check.timeoutMs)}`;
    return { ok: false, cause: "timeout", summary, evidence, latencyMs };
  } finally {
    clearTimeout(timer);
    closing.removeEventListener("abort", end);
    // Abort in every case, to free anything that the check still holds, such as a connection or an unread body.
    end();
  }
}

async function run(
  check: Check,
  requestedAt: number,
  needs: ProbeNeeds,
  signal: AbortSignal,
  evidence: Evidence,
): Promise<Verdict & Partial<Observation>> {
  switch (check.kind) {
    case "http":
      return checkHttp(check, signal, evidence);
    case "tcp":
      return checkTcp(check, signal);
    case "tls":
      return checkTls(check, signal);
    case "redis":
      return checkRedis(check, signal);
    case "disk":
      return checkDisk(check);
    case "command":
      return checkCommand(check, needs.env, signal, evidence);
    case "deadman":
      return needs.deadman.check(check);
    case "agent":
      return checkWithAgent(check, requestedAt, needs);
    case "function":
      return verdictSchema.safeParse(await check.run({ signal })).data ?? NO_VERDICT;
  }
}

/** `fetch` hides the reason in `cause`, and a host with two addresses fails with an error for each. */
function failure(error: unknown): Verdict {
  if (error instanceof AggregateError && error.errors.length > 0) return failure(error.errors[0]);
  if (error instanceof TypeError && error.cause instanceof Error) return failure(error.cause);
  const code = error instanceof Error && "code" in error ? String(error.code) : "error";
  return { ok: false, cause: code, summary: messageOf(error) };
}
