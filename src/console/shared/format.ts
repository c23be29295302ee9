import { now } from "./api.ts";

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

export const TIERS = { P0: "people", P1: "urgent", P2: "routine", P3: "noise" } as const;

/** Making a formatter takes far longer than using one. */
const FORMATS = {
  time: new Intl.DateTimeFormat(undefined, { timeStyle: "short" }),
  seconds: new Intl.DateTimeFormat(undefined, { timeStyle: "medium" }),
  date: new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" }),
  compact: new Intl.NumberFormat(undefined, { notation: "compact", maximumFractionDigits: 1 }),
};

export function duration(ms: number): string {
  if (ms < 1000) return `${Math.max(0, Math.round(ms))} ms`;
  if (ms < 10_000) return `${Number((ms / 1000).toFixed(1))} s`;
  if (ms < MINUTE) return `${Math.round(ms / 1000)} s`;
  if (ms < 2 * HOUR) return `${Math.round(ms / MINUTE)} min`;
  return ms < 2 * DAY ? `${Math.round(ms / HOUR)} h` : `${Math.round(ms / DAY)} days`;
}

export function ago(at: number): string {
  return now() - at < 10_000 ? "just now" : `${duration(now() - at)} ago`;
}

function isToday(at: number): boolean {
  return new Date(at).toDateString() === new Date().toDateString();
}

/** With the date, unless that is today's. */
export function clock(at: number, precision: "time" | "seconds" = "time"): string {
  const time = FORMATS[precision].format(at);
  return isToday(at) ? time : `${FORMATS.date.format(at)}, ${time}`;
}

export function timeOrDate(at: number): string {
  return FORMATS[isToday(at) ? "time" : "date"].format(at);
}

/** From a date such as "2027-03-01", whatever the browser's time zone. */
export function dayName(date: string): string {
  return FORMATS.date.format(new Date(`${date}T12:00`));
}

export function compact(count: number): string {
  return FORMATS.compact.format(count);
}

/** Rounded down, so that only a clean record reads 100%. */
export function percent(share: number): string {
  return `${Math.floor(share * 10_000 + 1e-6) / 100}%`;
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** Joins the parts that are there. */
export function dotted(...parts: (string | false | null | undefined | 0)[]): string {
  return parts.filter(Boolean).join(" · ");
}

/** A fate or a journal entry's type, in words. */
export function words(name: string): string {
  return name.replace("message.", "").replace("preempted", "pre-empted").replace("auto_", "auto-").replace("_", " ");
}
