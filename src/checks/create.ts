import { join, resolve } from "node:path";
import type { Channel } from "../channels/channel.ts";
import type { Send } from "../engine/engine.ts";
import type { FailedDeliveries } from "../gateway/delivery/failed-deliveries.ts";
import type { Incidents } from "../incidents/incidents.ts";
import type { Store } from "../store/store.ts";
import type { Tasks } from "../tasks/tasks.ts";
import type { Logger } from "../telemetry/log.ts";
import type { QueueFigures } from "../telemetry/metrics.ts";
import type { Env } from "../util/env.ts";
import { messageOf, SetupError } from "../util/errors.ts";
import type { Redact } from "../util/secrets.ts";
import { Checks } from "./checks.ts";
import { builtInChecks } from "./kinds/built-in.ts";
import { Deadman } from "./kinds/deadman.ts";
import { LastRuns } from "./last-runs.ts";
import type { SchedulerSettings } from "./scheduler.ts";
import { adoptAlerts } from "./sources/alertmanager.ts";
import { Watchdog } from "./watchdog.ts";

interface Needs {
  config: SchedulerSettings & { agent: { workspace: string } };
  store: Store;
  incidents: Incidents;
  tasks: Tasks;
  channels: ReadonlyMap<string, Channel>;
  failedDeliveries: FailedDeliveries;
  queue(): Promise<QueueFigures & { outbox: number }>;
  send: Send;
  /** Where jobs can reach the gateway. */
  origin: string;
  token: string;
  dataDir: string;
  env: Env;
  closing: AbortSignal;
  redact: Redact;
  log: Logger;
}

/** Makes the configured and built-in checks, and brings the store in line with them. Nothing runs yet. */
export async function createChecks(needs: Needs): Promise<{ checks: Checks; lastRuns: LastRuns; watchdog: Watchdog }> {
  const { config, store, incidents, dataDir } = needs;
  const { checks: own, builtIn, maxBacklog } = config.heartbeat;
  const all = [...own, ...(builtIn ? builtInChecks({ ...needs, maxBacklog }) : [])];
  const checks = new Checks(all, {
    ...needs,
    deadman: new Deadman(all, needs),
    workspace: resolve(config.agent.workspace),
  });
  await checks.adoptConfig();
  await adoptAlerts(store, incidents);

  const lastRuns = new LastRuns(store);
  const tripwire = resolve(config.heartbeat.tripwire ?? join(dataDir, "tripwire"));
  const watchdog = new Watchdog({ ...needs, checks, lastRuns, tripwire });
  await watchdog.refreshTripwire().catch((error) => {
    throw new SetupError(`Cannot write the tripwire file (heartbeat.tripwire): ${messageOf(error)}.`);
  });
  return { checks, lastRuns, watchdog };
}
