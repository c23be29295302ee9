/** The gateway's checks on itself. */
import type { FailedDeliveries } from "../../gateway/delivery/failed-deliveries.ts";
import type { Store } from "../../store/store.ts";
import type { QueueFigures } from "../../telemetry/metrics.ts";
import { formatDuration, plural } from "../../util/text.ts";
import { HOUR } from "../../util/units.ts";
import type { Severity, Verdict } from "../alerts.ts";
import { BUILT_IN_PREFIX, type Check } from "../settings.ts";

const SLOW_STORE_MS = 1000;
/** Long enough for one failed delivery to fail the check twice, at the usual heartbeat. */
const RECENT_MS = HOUR;

interface Needs {
  store: Store;
  failedDeliveries: FailedDeliveries;
  queue(): Promise<QueueFigures & { outbox: number }>;
  maxBacklog: number;
}

export function builtInChecks(needs: Needs): Check[] {
  // These alerts skip the agent, since the agent may be what is stuck.
  const shared = { kind: "function", deliver: "direct", timeoutMs: 30_000, alertAfter: 2 } as const;
  const check = (name: string, severity: Severity, run: (needs: Needs) => Promise<Verdict>): Check => ({
    ...shared,
    id: `${BUILT_IN_PREFIX}${name}`,
    dependsOn: [],
    severity,
    run: () => run(needs),
  });
  return [
    check("store", "critical", checkStore),
    check("backlog", "warning", checkBacklog),
    check("deliveries", "warning", checkDeliveries),
  ];
}

/** Finds only a slow store. If the store is down no result can be saved, and the watchdog reports it instead. */
async function checkStore({ store }: Needs): Promise<Verdict> {
  const start = Date.now();
  await store.ping();
  const took = Date.now() - start;
  return { ok: took <= SLOW_STORE_MS, cause: "slow", summary: `${store.kind} answered in ${formatDuration(took)}` };
}

async function checkBacklog({ queue, maxBacklog }: Needs): Promise<Verdict> {
  const { depth, outbox } = await queue();
  // P3 is left out: it clears by itself, however much of it there is.
  const waiting = depth.P0 + depth.P1 + depth.P2;
  const ok = waiting + outbox <= maxBacklog;
  return { ok, cause: "backlog", summary: `${waiting} waiting for a turn, ${outbox} waiting to be sent` };
}

async function checkDeliveries({ failedDeliveries }: Needs): Promise<Verdict> {
  const failures = (await failedDeliveries.recent()).filter(({ at }) => at > Date.now() - RECENT_MS);
  const last = failures.at(-1);
  const summary = `${plural(failures.length, "message")} went undelivered in the last hour`;
  return last
    ? { ok: false, cause: "undelivered", summary: `${summary}, the latest to ${last.chatId}: ${last.reason}` }
    : { ok: true, summary };
}
