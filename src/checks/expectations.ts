/** Works out which background work is overdue. Pure: no I/O and no clock. */
import { checkRequest, DIGEST_REQUESTED, HEARTBEAT_REQUESTED, type WatchEvent } from "../engine/watch-events.ts";
import { isQuiet } from "../gateway/admission/quiet-hours.ts";
import { nextRun } from "../util/cron.ts";
import type { AlertState } from "./alerts.ts";
import { digestCron, type LastRuns } from "./last-runs.ts";
import type { Check, WatchSettings } from "./settings.ts";

export interface DueWork {
  name: string;
  dueAt: number;
  /** The watchdog sends `request` each time this long has passed. After twice this long, the work has stalled. */
  retryMs: number;
  request: WatchEvent;
}

export interface Observed {
  lastRuns: Awaited<ReturnType<LastRuns["read"]>>;
  states: { check: Check; state: AlertState }[];
  /** When the process started. Work that has never run is due at its first cron time after this. */
  startedAt: number;
  now: number;
}

export function overdue(config: WatchSettings, { lastRuns, states, startedAt, now }: Observed): DueWork[] {
  const { heartbeat, timeZone } = config;
  const after = (last: number | undefined, cron: string): number => nextRun(cron, timeZone, last ?? startedAt);
  const retryMs = heartbeat.graceMs / 2;
  const { "heartbeat-requested": requestedAt = 0 } = lastRuns;
  const unanswered = requestedAt > (lastRuns.heartbeat ?? 0);

  const nextHeartbeat: DueWork = {
    name: "heartbeat",
    dueAt: unanswered ? requestedAt : after(lastRuns.heartbeat, heartbeat.cron),
    retryMs,
    // After a missed cron time, ask for no checks here: each overdue check has its own request, below.
    request: { name: HEARTBEAT_REQUESTED, data: unanswered ? {} : { checks: [] } },
  };
  const digest: DueWork = {
    name: "digest",
    dueAt: after(lastRuns.digest, digestCron(config)),
    retryMs,
    request: { name: DIGEST_REQUESTED, data: {} },
  };
  const results: DueWork[] = states.map(({ check, state }) => ({
    name: `check ${check.id}`,
    dueAt: after(state.last?.asOf, check.cron ?? heartbeat.cron),
    retryMs: retryMs + check.timeoutMs,
    request: checkRequest(check.id),
  }));
  return [nextHeartbeat, ...results, ...(isQuiet(config, now) ? [] : [digest])].filter(({ dueAt }) => dueAt <= now);
}
