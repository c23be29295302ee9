import { z } from "zod";
import { formatDuration, parseDuration } from "./text.ts";

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
export const MIB = 1024 * 1024;
/** The longest that a timer can be set for. */
const MAX_MS = 2 ** 31 - 1;

const EXPECTED_TIME = 'expected a time such as "90s", "10m" or "2h"';

/** A text such as "90s", "5m" or "25h", or a number in the unit that the key's name ends with. */
export type Duration = number | string;

/** Counts in `unit`s, which is also what a bare number means. */
function timeIn(unit: number, expected: string): z.ZodType<number, Duration> {
  return z.union([z.number(), z.string()], expected).transform((value, context) => {
    if (typeof value === "number" || /^\s*\d+\s*$/.test(value)) return Number(value);
    const parsed = duration.safeParse(value).data;
    if (parsed === undefined) context.addIssue({ code: "custom", message: expected });
    return parsed === undefined ? z.NEVER : parsed / unit;
  });
}

/** For a key that ends in `Ms`. */
export function milliseconds(min = 0, max = MAX_MS): z.ZodType<number, Duration> {
  const expected = `${EXPECTED_TIME}, or a whole number of milliseconds`;
  return timeIn(1, expected)
    .refine(Number.isInteger, expected)
    .refine((time) => time >= min, `expected at least "${formatDuration(min)}"; a bare number is milliseconds`)
    .refine((time) => time <= max, `expected at most "${formatDuration(max)}"`);
}

/** The same, with a default. */
export function ms(fallback: number, min?: number, max?: number): z.ZodDefault<z.ZodType<number, Duration>> {
  return milliseconds(min, max).default(fallback);
}

/** For a key that ends in `Days`. */
export const days = timeIn(DAY, 'expected a time such as "36h" or "30d", or a number of days');

/** Milliseconds, for a key whose name has no unit. A bare number is refused, since its unit would be a guess. */
export const duration = z.string(EXPECTED_TIME).transform((text, context) => {
  const parsed = /\d\s*$/.test(text) ? undefined : parseDuration(text);
  if (parsed === undefined) context.addIssue({ code: "custom", message: EXPECTED_TIME });
  return parsed ?? z.NEVER;
});

export function count(fallback: number, max: number): z.ZodDefault<z.ZodInt> {
  return z.int().min(1).max(max).default(fallback);
}
