import { StoreError } from "./errors.ts";

/** Does one piece of work at a time for each key, in order of arrival. */
export class KeyedQueue {
  readonly #last = new Map<string, Promise<unknown>>();

  /** If work fails with a `StoreError`, all the work queued behind it fails too, instead of each timing out. */
  run<T>(key: string, work: () => Promise<T>): Promise<T> {
    const afterFailure = (error: unknown): Promise<T> => (error instanceof StoreError ? Promise.reject(error) : work());
    const result = (this.#last.get(key)?.then(work, afterFailure) ?? work()).finally(() => {
      if (this.#last.get(key) === result) this.#last.delete(key);
    });
    this.#last.set(key, result);
    return result;
  }
}
