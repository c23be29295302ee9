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
