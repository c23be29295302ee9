/** The two ways in which stored data goes: by age, and on request. */
import type { Chats } from "../gateway/chats.ts";
import type { FailedDeliveries } from "../gateway/delivery/failed-deliveries.ts";
import type { Signals } from "../gateway/signals.ts";
import { channelOf, TASK_CHANNEL } from "../queue/rules.ts";
import { Collection } from "../store/collection.ts";
import type { Store } from "../store/store.ts";
import type { Logger } from "../telemetry/log.ts";
import { messageOf } from "../util/errors.ts";
import { pause } from "../util/time.ts";
import { DAY, HOUR } from "../util/units.ts";

const PRUNE_EVERY_MS = HOUR;
const FIRST_PRUNE_AFTER_MS = 60_000;
/** Small enough that nobody waits behind it. */
const PRUNE_BATCH = 100;

export interface EraseNeeds {
  store: Store;
  chats: Chats;
  signals: Signals;
}

/** Deletes messages and their timelines `retentionDays` after their fate. Conversations stay. */
export async function keepPruning(
  store: Store,
  retentionDays: number,
  log: Logger,
  signal: AbortSignal,
): Promise<void> {
  const keptMs = retentionDays * DAY;
  await pause(Math.min(FIRST_PRUNE_AFTER_MS, keptMs), signal);
  while (!signal.aborted) {
    await prune(store, Date.now() - keptMs, signal).catch((error) =>
      log.warn(`Could not prune the journal: ${messageOf(error)}`),
    );
    await pause(Math.min(PRUNE_EVERY_MS, keptMs), signal);
  }
}

async function prune({ archive }: Store, before: number, signal: AbortSignal): Promise<void> {
  const recent = new Set(await archive.chats(before));
  for (const chatId of await archive.chats(0)) {
    do await new Promise(setImmediate);
    while (!signal.aborted && (await archive.prune(chatId, before, PRUNE_BATCH)) === PRUNE_BATCH);
    if (signal.aborted) return;
    const spent =
      channelOf(chatId) === TASK_CHANNEL && !recent.has(chatId) && (await archive.messageIds(chatId)).length === 0;
    if (spent) await archive.forget(chatId);
  }
}

/** Erases a chat: its state, messages, logs and notes, and the tasks that worked for it. Says whether there was one. */
export async function forgetChat(
  needs: EraseNeeds,
  failedDeliveries: FailedDeliveries,
  chatId: string,
): Promise<boolean> {
  const { store, chats } = needs;
  const existed = (await store.load(chatId)).version > 0;
  for (const other of await store.archive.chats(0)) {
    if (channelOf(other) !== TASK_CHANNEL) continue;
    const [task] = await store.messages(other, (await store.archive.messageIds(other)).slice(0, 1));
    if (task?.kind === "event" && task.task?.reportTo === chatId) await erase(needs, other);
  }
  // The turn goes first and failed deliveries last, so that neither writes about the chat behind the erasure's back.
  await chats.apply(chatId, { type: "cancel" });
  // Whatever else a collection holds about a chat, it holds under that chat's id.
  for (const name of await store.archive.collections()) await new Collection(store, name).set(chatId, undefined);
  await erase(needs, chatId);
  await failedDeliveries.forget(chatId);
  return existed;
}

/** Cancelling first aborts a running turn, in whichever process it is. */
export async function erase({ store, chats, signals }: EraseNeeds, chatId: string): Promise<void> {
  await chats.apply(chatId, { type: "cancel" });
  await store.archive.forget(chatId);
  signals.emit(chatId, { type: "changed", generation: 0, turn: null, typing: false });
}
