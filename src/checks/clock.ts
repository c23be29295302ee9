import { SECOND } from "../util/units.ts";

/** How far the clocks of the engine and of other processes may be ahead of ours. */
const SKEW_MS = 5 * SECOND;

/** Such a time came from a wrong clock, or was forged. Believing it would stop checks from running until then. */
export function isFuture(time: number, now: number): boolean {
  return time > now + SKEW_MS;
}

/** An event's time, or now if that cannot be believed. */
export function eventTime(ts: number | undefined, now: number): number {
  return ts === undefined || !Number.isFinite(ts) || isFuture(ts, now) ? now : ts;
}

/** How long a result is waited for. A run that is under way must end first, and the engine may be slow to start one. */
export function resultWaitMs(timeoutMs: number): number {
  return 2 * timeoutMs + 15 * SECOND;
}
