import { NonRetriableError, RetryAfterError } from "inngest";
import { InputError, StoreError } from "../util/errors.ts";

/** The soonest that Inngest will retry. Left to itself it waits 15 s or more. */
const RETRY_SOON_MS = 1000;

/** Says what is wrong with an event. It quotes nothing but that event, so any server may be told. */
export class BadEventError extends NonRetriableError {}

/**
 * Wraps a step's body to tell Inngest which of its errors are worth a retry, and when.
 * `checksEvent`: the only input that the body can find fault with is the run's event.
 */
export function guarded<T>(body: () => Promise<T>, { retrySoon = true, checksEvent = false } = {}): () => Promise<T> {
  return () =>
    Promise.resolve()
      .then(body)
      .catch((error: unknown) => {
        if (error instanceof InputError) throw new (checksEvent ? BadEventError : NonRetriableError)(error.message);
        throw error instanceof StoreError && retrySoon ? new RetryAfterError(error.message, RETRY_SOON_MS) : error;
      });
}
