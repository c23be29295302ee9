import { leaseOf } from "../../queue/leases.ts";
import type { Ticket } from "../../queue/protocol.ts";
import type { Store } from "../../store/store.ts";
import { pause } from "../../util/time.ts";
import type { Chats } from "../chats.ts";
import type { Courier } from "../delivery/courier.ts";

const POLL_MS = 20;

/** Returns the function to call at shutdown. It gives running turns `ms` to finish, then releases their leases. */
export function drainer(store: Store, chats: Chats, courier: Courier): (ms: number) => Promise<void> {
  /** The leases of runs that last reported to this process, by chat. */
  const tickets = new Map<string, Ticket>();
  chats.onDecided(({ chatId, input, state }) => {
    const ticket = "ticket" in input && leaseOf(state, input.ticket) ? input.ticket : tickets.get(chatId);
    if (ticket && leaseOf(state, ticket)) tickets.set(chatId, ticket);
    else tickets.delete(chatId);
  });

  return async (ms) => {
    const deadline = Date.now() + ms;
    for (const [chatId, ticket] of tickets) {
      const stored = await store.load(chatId).catch(() => undefined);
      if (!stored || !leaseOf(stored.state, ticket)) tickets.delete(chatId);
    }
    while ((tickets.size > 0 || courier.busy) && Date.now() < deadline) await pause(POLL_MS);
    courier.stop();
    await Promise.allSettled([...tickets].map(([chatId, ticket]) => chats.apply(chatId, { type: "release", ticket })));
    while (courier.busy) await pause(POLL_MS);
  };
}
