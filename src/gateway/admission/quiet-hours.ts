import type { Config } from "../../config/schema.ts";

/** Whether the wall clock in the configured time zone is inside the quiet hours, which may span midnight. */
export function isQuiet({ quietHours, timeZone }: Pick<Config, "quietHours" | "timeZone">, now: number): boolean {
  if (!quietHours) return false;
  const { from, to } = quietHours;
  const time = new Date(now).toLocaleTimeString("en-GB", { timeZone, timeStyle: "short", hourCycle: "h23" });
  return from < to ? from <= time && time < to : from <= time || time < to;
}
