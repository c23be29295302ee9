/** The gateway's checks on itself. */

import type { Gateway } from "../../gateway/gateway.ts";
import { formatDuration, plural } from "../../util/text.ts";
import { HOUR } from "../../util/units.ts";
import type { Severity, Verdict } from "../alerts.ts";
import type { Check } from "../settings.ts";

const SLOW_STORE_MS = 1000;
/** Long enough for one failed delivery to fail the check twice, at the usual heartbeat. */
const RECENT_MS = HOUR;

export function builtInChecks(gateway: Gateway): Check[] {
  // Direct, since the way through the agent may be the very thing that is stuck.
  const shared = { kind: "function", deliver: "direct", timeoutMs: 30_000, alertAfter: 2 } as const;
  const check = (name: string, severity: Severity, run: (gateway: Gateway) => Promise<Verdict>): Check => ({
    ...shared,
    id: `usher.${name}`,
    severity,
    run: () => run(gateway),
  });
  return [
    check("store", "critical", checkStore),
    check("backlog", "warning", checkBacklog),
    check("deliveries", "warning", checkDeliveries),
  ];
}

/** A store that is down cannot record that it is. The watchdog reports that. */
async function checkStore({ context: { store } }: Gateway): Promise<Verdict> {
  const start = Date.now();
  await store.ping();
  const took = Date.now() - start;
  return { ok: took <= SLOW_STORE_MS, cause: "slow", summary: `${store.kind} answered in ${formatDuration(took)}` };
}

async function checkBacklog(gateway: Gateway): Promise<Verdict> {
  const { depth, outbox } = await gateway.status();
  // P3 is left out: it clears by itself, however much of it there is.
  const waiting = depth.P0 + depth.P1 + depth.P2;
  const ok = waiting + outbox <= gateway.context.config.heartbeat.maxBacklog;
  return { ok, cause: "backlog", summary: `${waiting} waiting for a turn, ${outbox} waiting to be sent` };
}

async function checkDeliveries({ context }: Gateway): Promise<Verdict> {
  const failures = (await context.failedDeliveries.recent()).filter(({ at }) => at > Date.now() - RECENT_MS);
  const last = failures.at(-1);
  const summary = `${plural(failures.length, "message")} went undelivered in the last hour`;
  return last
    ? { ok: false, cause: "undelivered", summary: `${summary}, the latest to ${last.chatId}: ${last.reason}` }
    : { ok: true, summary };
}
