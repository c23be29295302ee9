/** Cron expressions and wall-clock times, in a time zone. */
import { Cron } from "croner";
import { z } from "zod";

const VALUE = String.raw`(\d+|[a-z]{3})`;
const TERM = String.raw`(${VALUE}|(\*|${VALUE}-${VALUE})(/\d+)?)`;
const FIELD = `${TERM}(,${TERM})*`;
const FIVE_FIELDS = new RegExp(`^${FIELD}( ${FIELD}){4}$`, "i");
const SUNDAY_AS_SEVEN = /((?<!\/)7|-sun)\S*$/i;

/** Accepts only what both engines read alike. One expression that Inngest refuses would fail the whole app's sync. */
export const cronSchema = z
  .string()
  .max(200)
  .transform((cron) => cron.trim().replace(/\s+/g, " "))
  .superRefine((cron, context) => {
    const message = problemWith(cron);
    if (message) context.addIssue({ code: "custom", message });
  });

function problemWith(cron: string): string | undefined {
  if (!FIVE_FIELDS.test(cron)) return "expected five cron fields, such as */15 * * * *";
  if (SUNDAY_AS_SEVEN.test(cron)) return "the days of the week run from 0 (SUN) to 6 (SAT)";
  try {
    return new Cron(cron, { timezone: "UTC" }).nextRun() ? undefined : "that date never comes";
  } catch (error) {
    return (error as Error).message.replace(/^CronPattern: |\.$/g, "");
  }
}

/** The first time after `after`. A time that daylight saving skips runs at the jump; one that it repeats runs once. */
export function nextRun(cron: string, timeZone: string, after: number): number {
  return new Cron(cron, { timezone: timeZone }).nextRun(new Date(after))?.getTime() ?? Number.MAX_SAFE_INTEGER;
}

/** Reads an ISO 8601 date and time, as a time in `timeZone` unless it has an offset. */
export function instantOf(time: string, timeZone: string): number {
  if (/(Z|[+-]\d\d:\d\d)$/.test(time)) return Date.parse(time);
  return new Cron(time, { timezone: timeZone }).getOnce()?.getTime() ?? Number.NaN;
}

export function formatTime(at: number, timeZone: string): string {
  return `${new Date(at).toLocaleString("sv-SE", { timeZone, dateStyle: "short", timeStyle: "short" })} ${timeZone}`;
}

/** An Inngest trigger. The zone's name is normalized, since Intl accepts any case and the server does not. */
export function cronTrigger(cron: string, timeZone: string): { cron: string } {
  return { cron: `TZ=${new Intl.DateTimeFormat("en", { timeZone }).resolvedOptions().timeZone} ${cron}` };
}
