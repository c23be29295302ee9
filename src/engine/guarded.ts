import { NonRetriableError, RetryAfterError } from "inngest";
import { InputError, StoreError } from "../util/errors.ts";

/** The soonest that Inngest will retry. Left to itself it waits 15 s or more. */
const RETRY_SOON_MS = 1000;

/** Wraps a step's body to tell Inngest which of its errors are worth a retry, and when. */
export function guarded<T>(body: () => Promise<T>, { retrySoon = true } = {}): () => Promise<T> {
  return () =>
    Promise.resolve()
      .then(body)
      .catch((error: unknown) => {
        if (error instanceof InputError) throw new NonRetriableError(error.message);
        throw error instanceof StoreError && retrySoon ? new RetryAfterError(error.message, RETRY_SOON_MS) : error;
      });
}
