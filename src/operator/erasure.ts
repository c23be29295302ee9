/** Deletes stored data: old messages by age, and whole chats on request. */

import type { Chats } from "../gateway/chats.ts";
import type { Signals } from "../gateway/signals.ts";
import { homeOf } from "../queue/routes.ts";
import { channelOf, TASK_CHANNEL } from "../queue/rules.ts";
import { Collection } from "../store/collection.ts";
import type { Archive, Store } from "../store/store.ts";
import type { Logger } from "../telemetry/log.ts";
import { messageOf } from "../util/errors.ts";
import { nextLoopTick, pause } from "../util/time.ts";
import { DAY, HOUR } from "../util/units.ts";

const PRUNE_EVERY_MS = HOUR;
const FIRST_PRUNE_AFTER_MS = 60_000;
/** Messages deleted in one write. It is small, so that other writes are not held up. */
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
  for await (const { chatId, changedAt } of archive.chats()) {
    await pruneChat(archive, chatId, before, signal);
    if (signal.aborted) return;
    const isFinishedTask =
      channelOf(chatId) === TASK_CHANNEL && changedAt < before && (await archive.messageIds(chatId)).length === 0;
    if (isFinishedTask) await archive.forget(chatId);
  }
}

async function pruneChat(archive: Archive, chatId: string, before: number, signal?: AbortSignal): Promise<void> {
  do await nextLoopTick();
  while (!signal?.aborted && (await archive.prune(chatId, before, PRUNE_BATCH)) === PRUNE_BATCH);
}

type Keeper = (chatId: string) => Promise<void>;

/**
 * Erases a chat: its state, messages, logs and notes, and the tasks that worked for it. Says whether there was one.
 * `keepers` each erase what they hold about it in places of their own.
 */
export async function forgetChat(needs: EraseNeeds, keepers: readonly Keeper[], chatId: string): Promise<boolean> {
  const { store } = needs;
  const existed = (await store.load(chatId)).version > 0;
  // The first round finds the chat still there, so that after a crash the operator can see that it is not done.
  // Once the chat is gone, late writes are refused. The second round removes those that came in between.
  await eraseAround(needs, keepers, chatId);
  await erase(needs, chatId);
  await eraseAround(needs, keepers, chatId);
  return existed;
}

async function eraseAround(needs: EraseNeeds, keepers: readonly Keeper[], chatId: string): Promise<void> {
  const { store } = needs;
  // A collection keeps what it has about a chat under the chat's id.
  for (const name of await store.archive.collections()) await new Collection(store, name).set(chatId, undefined);
  for (const eraseKept of keepers) await eraseKept(chatId);
  for await (const { chatId: other } of store.archive.chats(TASK_CHANNEL)) {
    await nextLoopTick();
    if ((homeOf(other) ?? (await reportsTo(store, other))) === chatId) await erase(needs, other);
  }
}

/** All the tasks of one task's chat work for the same chat. */
async function reportsTo(store: Store, taskChat: string): Promise<string | undefined> {
  const [task] = await store.messages(taskChat, (await store.archive.messageIds(taskChat)).slice(0, 1));
  return task?.kind === "event" ? task.task?.reportTo : undefined;
}

/** Cancelling first aborts a running turn, in whichever process it is. */
export async function erase({ store, chats, signals }: EraseNeeds, chatId: string): Promise<void> {
  await chats.apply(chatId, { type: "cancel" });
  await pruneChat(store.archive, chatId, Date.now());
  // In a large chat that took a while, and another turn may have begun.
  await chats.apply(chatId, { type: "cancel" });
  await store.archive.forget(chatId);
  signals.emit(chatId, { type: "changed", generation: 0, turn: null, typing: false });
}
