import { leaseOf } from "../../queue/leases.ts";
import type { Input, Ticket } from "../../queue/protocol.ts";
import { StoreError } from "../../util/errors.ts";
import { pause } from "../../util/time.ts";
import type { Outcome } from "../chats.ts";
import type { Context } from "../context.ts";

const STORE_RETRY_MS = 250;

/**
 * Keeps a run's lease for as long as `work` lasts, and aborts `work` the moment that the lease is lost:
 * when the generation moves on, in any process, or when the store has been out of reach for a whole lease.
 */
export async function underLease<T>(
  context: Context,
  ticket: Ticket,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const { chats, signals, rules } = context;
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

/** Records something that has already happened, riding out a store outage until `signal` aborts. */
export async function record({ chats }: Context, chatId: string, input: Input, signal: AbortSignal): Promise<Outcome> {
  for (;;) {
    try {
      return await chats.apply(chatId, input);
    } catch (error) {
      if (!(error instanceof StoreError) || signal.aborted) throw error;
      await pause(STORE_RETRY_MS, signal);
    }
  }
}
