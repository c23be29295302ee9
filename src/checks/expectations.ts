/** What the engine owes, and how long to wait for it. Pure: no I/O and no clock. */
import { checkRequest, DIGEST_REQUESTED, HEARTBEAT_REQUESTED, type WatchEvent } from "../engine/watch-events.ts";
import { isQuiet } from "../gateway/admission/quiet-hours.ts";
import { nextRun } from "../util/cron.ts";
import type { AlertState } from "./alerts.ts";
import { digestCron, type LastRuns } from "./last-runs.ts";
import type { Check, WatchSettings } from "./settings.ts";

export interface Expectation {
  name: string;
  dueAt: number;
  /** It is asked for again each time this long goes by. When it has gone by twice, the work has stalled. */
  patienceMs: number;
  request: WatchEvent;
}

export interface Observed {
  lastRuns: Awaited<ReturnType<LastRuns["read"]>>;
  states: { check: Check; state: AlertState }[];
  /** What has never run is owed from its first time after this. */
  startedAt: number;
  now: number;
}

export function overdue(config: WatchSettings, { lastRuns, states, startedAt, now }: Observed): Expectation[] {
  const { heartbeat, timeZone } = config;
  const after = (last: number | undefined, cron: string): number => nextRun(cron, timeZone, last ?? startedAt);
  const patienceMs = heartbeat.graceMs / 2;
  const { "heartbeat-requested": requestedAt = 0 } = lastRuns;
  const unanswered = requestedAt > (lastRuns.heartbeat ?? 0);

  const beat: Expectation = {
    name: "heartbeat",
    dueAt: unanswered ? requestedAt : after(lastRuns.heartbeat, heartbeat.cron),
    patienceMs,
    // Checks that missed their time are asked for one by one, below.
    request: { name: HEARTBEAT_REQUESTED, data: unanswered ? {} : { checks: [] } },
  };
  const digest: Expectation = {
    name: "digest",
    dueAt: after(lastRuns.digest, digestCron(config)),
    patienceMs,
    request: { name: DIGEST_REQUESTED, data: {} },
  };
  const results = states.map(({ check, state }): Expectation => {
    const dueAt = after(state.last?.asOf, check.cron ?? heartbeat.cron);
    return {
      name: `check ${check.id}`,
      dueAt,
      patienceMs: patienceMs + check.timeoutMs,
      request: checkRequest(check.id),
    };
  });
  return [beat, ...results, ...(isQuiet(config, now) ? [] : [digest])].filter(({ dueAt }) => dueAt <= now);
}
