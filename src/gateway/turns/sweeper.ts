/** Whatever else is lost (an event, a signal, a process), due work is found here. Its cost follows due chats, not all chats. */

import { NO_TIMER } from "../../queue/advance.ts";
import type { ChatLane } from "../../queue/state.ts";
import { messageOf } from "../../util/errors.ts";
import { pause } from "../../util/time.ts";
import type { Context } from "../context.ts";

const SWEEP_EVERY_MS = 250;
const CHATS_PER_SWEEP = 200;

export async function sweep(context: Context): Promise<void> {
  const { store, lanes, closing, log } = context;
  let failing = false;
  while (!closing.aborted) {
    try {
      await tickAll(context, await store.due(Date.now(), CHATS_PER_SWEEP));
      for (const lane of Object.keys(lanes) as ChatLane[]) await fillLane(context, lane);
      failing = false;
    } catch (error) {
      if (!failing && !closing.aborted) log.error(`The sweeper is failing, and keeps trying: ${messageOf(error)}`);
      failing = true;
    }
    await pause(SWEEP_EVERY_MS, closing);
  }
}

/** Offers a lane's free slots to its most urgent waiting chats. */
export async function fillLane(context: Context, lane: ChatLane): Promise<void> {
  await tickAll(context, (await context.store.lane(lane, context.lanes[lane])).admissible);
}

async function tickAll({ chats }: Context, chatIds: string[]): Promise<void> {
  await Promise.all(chatIds.map((chatId) => chats.apply(chatId, { type: "tick" })));
}

/** With a store that only one process can open, there is no need to wait for a dead process's leases to run out. */
export async function recover({ store, chats }: Context): Promise<void> {
  if (!store.exclusive) return;
  for (const chatId of await store.due(NO_TIMER, Number.MAX_SAFE_INTEGER))
    await chats.apply(chatId, { type: "restart" });
}
