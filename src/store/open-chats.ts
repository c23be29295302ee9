import { NO_TIMER } from "../queue/advance.ts";
import { nextLoopTick } from "../util/time.ts";
import type { Store } from "./store.ts";

const AT_ONCE = 20;

/** Does `work` for each chat that has open work, a few at a time, so that other chats are served in between. */
export async function mapOpenChats<T>(
  store: Store,
  work: (chatId: string) => Promise<T>,
  limit = Number.MAX_SAFE_INTEGER,
): Promise<T[]> {
  const chatIds = await store.due(NO_TIMER, limit);
  const results: T[] = [];
  for (let from = 0; from < chatIds.length; from += AT_ONCE) {
    if (from > 0) await nextLoopTick();
    results.push(...(await Promise.all(chatIds.slice(from, from + AT_ONCE).map((chatId) => work(chatId)))));
  }
  return results;
}
