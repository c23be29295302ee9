import { type Logger, pino } from "pino";
import { messageOf } from "../util/errors.ts";
import type { Redact } from "../util/secrets.ts";

export type { Logger };

export const LOG_LEVELS = ["debug", "info", "warn", "error", "silent"] as const;

/** JSON lines for a pipe, and readable lines for a terminal. Secrets are taken out of the finished line. */
export async function createLogger(level: (typeof LOG_LEVELS)[number], redact: Redact): Promise<Logger> {
  const stream = process.stdout.isTTY
    ? (await import("pino-pretty")).default({ sync: true, singleLine: true, translateTime: "SYS:HH:MM:ss" })
    : pino.destination({ sync: true });
  // A full disk or a closed pipe must not take the gateway down with it.
  stream.on("error", () => {});
  return pino({ level, base: undefined, hooks: { streamWrite: redact } }, stream);
}

/** Lets `work` run in the background, and logs a warning if it fails. */
export function detach(log: Logger, what: string, work: Promise<unknown>): void {
  work.catch((error) => log.warn(`Could not ${what}: ${messageOf(error)}`));
}
