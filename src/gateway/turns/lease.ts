import { leaseOf } from "../../queue/leases.ts";
import type { Ticket } from "../../queue/protocol.ts";
import type { Chats } from "../chats.ts";
import type { Signals } from "../signals.ts";

/**
 * Keeps a run's lease for as long as `work` lasts, and aborts `work` the moment that the lease is lost:
 * when the generation moves on, in any process, or when the store has been out of reach for a whole lease.
 */
export async function underLease<T>(
  { chats, signals }: { chats: Chats; signals: Signals },
  ticket: Ticket,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const { rules } = chats;
  const controller = new AbortController();
  const lose = (): void => controller.abort(new DOMException("The turn has ended.", "AbortError"));
  const stopListening = signals.on(ticket.chatId, (signal) => {
    if (signal.type === "changed" && signal.generation > ticket.generation) lose();
  });
  const expiry = setTimeout(lose, rules.leaseMs);
  const renewal = setInterval(async () => {
    const outcome = await chats.apply(ticket.chatId, { type: "renew", ticket }).catch(() => undefined);
    if (outcome && leaseOf(outcome.state, ticket)) expiry.refresh();
    else if (outcome) lose();
  }, rules.leaseMs / 4);
  try {
    return await work(controller.signal);
  } finally {
    stopListening();
    clearTimeout(expiry);
    clearInterval(renewal);
  }
}
