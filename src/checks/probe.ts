/** Runs one check of any kind, within its time. */
import { z } from "zod";
import type { Env } from "../util/env.ts";
import { messageOf } from "../util/errors.ts";
import { formatDuration } from "../util/text.ts";
import { untilAborted } from "../util/time.ts";
import type { Verdict } from "./alerts.ts";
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

const verdictSchema = z.union([
  z.boolean().transform((ok) => ({ ok })),
  z.object({
    ok: z.boolean(),
    summary: z.string().optional(),
    cause: z.string().optional(),
    severity: z.enum(["critical", "warning"]).optional(),
  }),
]);

/** A check that throws or runs out of time has failed. This rejects only on shutdown, which says nothing of the check. */
export async function probe(check: Check, requestedAt: number, needs: ProbeNeeds): Promise<Verdict> {
  const { closing } = needs;
  closing.throwIfAborted();
  const over = new AbortController();
  const end = (): void => over.abort();
  const timer = setTimeout(end, check.timeoutMs);
  closing.addEventListener("abort", end);
  try {
    return await untilAborted(run(check, requestedAt, needs, over.signal), over.signal);
  } catch (error) {
    closing.throwIfAborted();
    if (!over.signal.aborted) return failure(error);
    return { ok: false, cause: "timeout", summary: `no result within ${formatDuration(check.timeoutMs)}` };
  } finally {
    clearTimeout(timer);
    closing.removeEventListener("abort", end);
    // Whatever the check still holds, such as a connection or an unread body, is let go.
    end();
  }
}

async function run(check: Check, requestedAt: number, needs: ProbeNeeds, signal: AbortSignal): Promise<Verdict> {
  switch (check.kind) {
    case "http":
      return checkHttp(check, signal);
    case "tcp":
      return checkTcp(check, signal);
    case "tls":
      return checkTls(check, signal);
    case "redis":
      return checkRedis(check, signal);
    case "disk":
      return checkDisk(check);
    case "command":
      return checkCommand(check, needs.env, signal);
    case "deadman":
      return needs.deadman.check(check);
    case "agent":
      return checkWithAgent(check, requestedAt, needs);
    case "function":
      return (
        verdictSchema.safeParse(await check.run({ signal })).data ?? {
          ok: false,
          cause: "no verdict",
          summary: "its function must return true, false or { ok, summary }",
        }
      );
  }
}

/** `fetch` hides the reason in `cause`, and a host with two addresses fails with an error for each. */
function failure(error: unknown): Verdict {
  if (error instanceof AggregateError && error.errors.length > 0) return failure(error.errors[0]);
  if (error instanceof TypeError && error.cause instanceof Error) return failure(error.cause);
  const code = error instanceof Error && "code" in error ? String(error.code) : "error";
  return { ok: false, cause: code, summary: messageOf(error) };
}
