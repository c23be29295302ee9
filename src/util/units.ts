import { z } from "zod";
import { parseDuration } from "./text.ts";

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
export const MIB = 1024 * 1024;
/** The longest that a timer can be set for. */
const MAX_MS = 2 ** 31 - 1;

export function ms(fallback: number, min = 0, max = MAX_MS): z.ZodDefault<z.ZodInt> {
  return z.int().min(min).max(max).default(fallback);
}

/** Milliseconds, from a text such as "90s" or "10m". A bare number is refused, since its unit would be a guess. */
export const duration = z.string('expected a time such as "90s", "10m" or "2h"').transform((text, context) => {
  const parsed = /\d\s*$/.test(text) ? undefined : parseDuration(text);
  if (parsed === undefined)
    context.addIssue({ code: "custom", message: 'expected a time such as "90s", "10m" or "2h"' });
  return parsed ?? z.NEVER;
});

export function count(fallback: number, max: number): z.ZodDefault<z.ZodInt> {
  return z.int().min(1).max(max).default(fallback);
}
