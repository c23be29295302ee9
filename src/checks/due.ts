/** When each check runs next. Pure: no I/O and no clock. */
import { nextRun } from "../util/cron.ts";
import { SECOND } from "../util/units.ts";
import { type CheckState, isConfirmed, isFailing } from "./alerts.ts";
import type { Check } from "./settings.ts";

/** A failure that is not confirmed yet is run again after this long. */
export const CONFIRM_MS = 20 * SECOND;
const AT_ONCE = 0;

/** A check, and how it stands. */
export interface Tracked {
  check: Check;
  state: CheckState;
  /** When it was last asked to run, or 0. */
  askedAt: number;
  /** That request has no result yet. */
  isRunning: boolean;
}

export interface Timetable {
  /** For checks that have no times of their own. */
  cron: string;
  timeZone: string;
  /** When the process started. A built-in check that has never run is due at its first cron time after this. */
  startedAt: number;
}

export function dueAt(check: Check, state: CheckState, { cron, timeZone, startedAt }: Timetable): number {
  const { last } = state;
  // Results, but no last one: it was dated in the future.
  if (state.changed || (!last && state.results > 0)) return AT_ONCE;
  const { every } = check;
  const from = last?.asOf ?? startedAt;
  // Whole multiples of `every`, and a delay from the request, keep the checks of one heartbeat together.
  const regular = every ? from - (from % every) + every : nextRun(check.cron ?? cron, timeZone, from);
  return last && isFailing(state) && !isConfirmed(state) ? Math.min(regular, last.askedAt + CONFIRM_MS) : regular;
}
