import { nextRun } from "../../util/cron.ts";
import { localTime } from "../../util/time.ts";

export interface LocalHours {
  timeZone: string;
  quietHours?: { from: string; to: string };
}

/** Whether the wall clock in the configured time zone is inside the quiet hours, which may span midnight. */
export function isQuiet({ quietHours, timeZone }: LocalHours, now: number): boolean {
  if (!quietHours) return false;
  const { from, to } = quietHours;
  const { time } = localTime(now, timeZone);
  return from < to ? from <= time && time < to : from <= time || time < to;
}

/** When the quiet hours end, if it is quiet now. */
export function quietUntil(hours: LocalHours, now: number): number | undefined {
  if (!hours.quietHours || !isQuiet(hours, now)) return undefined;
  const [hour, minute] = hours.quietHours.to.split(":").map(Number);
  return nextRun(`${minute} ${hour} * * *`, hours.timeZone, now);
}
