/** Retry loops for background work, such as polling, that must survive a platform's outage. */
import type { Logger } from "../../telemetry/log.ts";
import { messageOf } from "../../util/errors.ts";
import { pause } from "../../util/time.ts";
import { SendError } from "../channel.ts";
import type { Outages } from "./outages.ts";

const FIRST_RETRY_MS = 500;
const LONGEST_RETRY_MS = 30_000;
const REQUEST_TIMEOUT_MS = 60_000;
/** An attempt that has gone on this long without failing is taken to work, as an open socket does. */
const WORKING_AFTER_MS = 5000;

export interface RetryOptions {
  /** Completes "Usher could not …". */
  what: string;
  log: Logger;
  signal: AbortSignal;
  /** Given if no message can arrive while this fails. */
  outages?: Outages;
}

/** Retries with back-off until `attempt` succeeds or the signal aborts. It never rejects. */
export async function persist(options: RetryOptions, attempt: () => Promise<unknown>): Promise<void> {
  const { what, log, signal, outages } = options;
  for (let waitMs = FIRST_RETRY_MS; !signal.aborted; waitMs = Math.min(waitMs * 2, LONGEST_RETRY_MS)) {
    try {
      await attempt();
      break;
    } catch (error) {
      if (!signal.aborted) log.warn(`Usher could not ${what}, and will try again: ${messageOf(error)}`);
      const asked = error instanceof SendError && error.failure.kind === "temporary" && error.failure.afterMs;
      // One failure is a hiccup.
      if (waitMs > FIRST_RETRY_MS) outages?.begin(what, messageOf(error), (asked || waitMs) + WORKING_AFTER_MS);
      await pause(asked || waitMs, signal);
    }
  }
  outages?.end(what);
}

/** Runs `round` again and again, `restMs` apart. */
export async function repeat(options: RetryOptions, restMs: number, round: () => Promise<unknown>): Promise<void> {
  while (!options.signal.aborted) {
    await persist(options, round);
    await pause(restMs, options.signal);
  }
}

/** Aborts `request` after a minute, or when `signal` aborts, so that a dead connection cannot hang a retry loop. */
export async function withTimeout<T>(signal: AbortSignal, request: (signal: AbortSignal) => Promise<T>): Promise<T> {
  signal.throwIfAborted();
  const own = new AbortController();
  const abort = (): void => own.abort(new Error("no answer came in time"));
  const timer = setTimeout(abort, REQUEST_TIMEOUT_MS);
  signal.addEventListener("abort", abort);
  try {
    return await request(own.signal);
  } finally {
    clearTimeout(timer);
    signal.removeEventListener("abort", abort);
  }
}
