import type { Logger } from "../telemetry/log.ts";
import { messageOf } from "../util/errors.ts";
import { HOUR } from "../util/units.ts";
import type { Collection } from "./collection.ts";

/**
 * For records whose usual end may never come. Call the result whenever one is written: at most once an hour, it deletes
 * the stale ones, and the caller does not wait for that.
 */
export function staleRemover<T>(records: Collection<T>, isStale: (record: T) => boolean, log: Logger): () => void {
  let dueAt = 0;

  async function remove(): Promise<void> {
    for (const [key, record] of await records.entries()) {
      if (!isStale(record)) continue;
      await records.update(key, (current) => (current && isStale(current) ? undefined : current));
      // SQLite answers without yielding, so a long list would hold up everything else.
      await new Promise(setImmediate);
    }
  }

  return () => {
    if (Date.now() < dueAt) return;
    dueAt = Date.now() + HOUR;
    remove().catch((error) => log.warn(`Could not delete stale records: ${messageOf(error)}`));
  };
}
