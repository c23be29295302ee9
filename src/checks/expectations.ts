/** Works out which background work is overdue. Pure: no I/O and no clock. */
import { DIGEST_REQUESTED, HEARTBEAT_REQUESTED, type WatchEvent } from "../engine/watch-events.ts";
import { isQuiet } from "../gateway/admission/quiet-hours.ts";
import { nextRun } from "../util/cron.ts";
import { dueAt, type Timetable, type Tracked } from "./due.ts";
import { digestCron, type LastRuns } from "./last-runs.ts";
import type { WatchSettings } from "./settings.ts";

export interface DueWork {
  name: string;
  dueAt: number;
  /** When it last ran, if it ever has. */
  ranAt: number | undefined;
  /** The watchdog sends `request` each time this long has passed. After twice this long, the work has stalled. */
  retryMs: number;
  /** A check has none, since the scheduler asks for it again. */
  request?: WatchEvent;
}

export interface Observed {
  lastRuns: Awaited<ReturnType<LastRuns["read"]>>;
  states: Pick<Tracked, "check" | "state">[];
  timetable: Timetable;
  now: number;
}

export function overdue(config: WatchSettings, { lastRuns, states, timetable, now }: Observed): DueWork[] {
  const { heartbeat, timeZone } = config;
  // Work that has never run is due at its first cron time after the process started.
  const after = (last: number | undefined, cron: string): number =>
    nextRun(cron, timeZone, last ?? timetable.startedAt);
  const retryMs = heartbeat.graceMs / 2;
  const { "heartbeat-requested": requestedAt = 0 } = lastRuns;
  const unanswered = requestedAt > (lastRuns.heartbeat ?? 0);

  const nextHeartbeat: DueWork = {
    name: "heartbeat",
    dueAt: unanswered ? requestedAt : after(lastRuns.heartbeat, heartbeat.cron),
    ranAt: lastRuns.heartbeat,
    retryMs,
    // After a missed cron time, ask for no checks here: the scheduler asks for those that are due.
    request: { name: HEARTBEAT_REQUESTED, data: unanswered ? {} : { checks: [] } },
  };
  const digest: DueWork = {
    name: "digest",
    dueAt: after(lastRuns.digest, digestCron(config)),
    ranAt: lastRuns.digest,
    retryMs,
    request: { name: DIGEST_REQUESTED, data: {} },
  };
  const results: DueWork[] = states.map(({ check, state }) => ({
    name: `check ${check.id}`,
    dueAt: dueAt(check, state, timetable),
    ranAt: state.last?.at,
    retryMs: retryMs + check.timeoutMs,
  }));
  return [nextHeartbeat, ...results, ...(isQuiet(config, now) ? [] : [digest])].filter((work) => work.dueAt <= now);
}
