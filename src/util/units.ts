import { z } from "zod";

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

export function count(fallback: number, max: number): z.ZodDefault<z.ZodInt> {
  return z.int().min(1).max(max).default(fallback);
}
