import type { Logger } from "../telemetry/log.ts";
import { messageOf } from "../util/errors.ts";
import { nextLoopTick } from "../util/time.ts";
import { HOUR } from "../util/units.ts";
import type { Collection } from "./collection.ts";

/**
 * Cleans up records that their usual deletion can miss. Call the returned function after each write. At most once an
 * hour, it deletes the stale records in the background.
 */
export function staleRemover<T>(records: Collection<T>, isStale: (record: T) => boolean, log: Logger): () => void {
  let dueAt = 0;

  async function remove(): Promise<void> {
    for (const [key, record] of await records.entries()) {
      if (!isStale(record)) continue;
      await records.update(key, (current) => (current && isStale(current) ? undefined : current));
      await nextLoopTick();
    }
  }

  return () => {
    if (Date.now() < dueAt) return;
    dueAt = Date.now() + HOUR;
    remove().catch((error) => log.warn(`Could not delete stale records: ${messageOf(error)}`));
  };
}
