import { randomUUID } from "node:crypto";
import { pause } from "../util/time.ts";
import { Collection } from "./collection.ts";
import type { Store } from "./store.ts";

interface Leadership {
  holder: string;
  until: number;
}

/**
 * Runs `work` in one process at a time, until shutdown. The signal that `work` gets aborts when the lease is lost, and
 * `work` must then end; it is run again if the lease comes back.
 */
export type WhileLeader = (name: string, work: (signal: AbortSignal) => Promise<void>) => Promise<void>;

export async function lead(
  { store, leaseMs, closing }: { store: Store; leaseMs: number; closing: AbortSignal },
  ...[name, work]: Parameters<WhileLeader>
): Promise<void> {
  if (store.exclusive) return work(closing);
  const leaders = new Collection<Leadership>(store, "leaders");
  const holder = randomUUID();
  let heldUntil = 0;
  let term: { lost: AbortController; done: Promise<void> } | undefined;

  while (!closing.aborted) {
    const now = Date.now();
    const take = (current: Leadership | undefined): Leadership =>
      current && current.holder !== holder && current.until > now ? current : { holder, until: now + leaseMs };
    const leadership = await leaders.update(name, take).catch(() => undefined);
    if (leadership) heldUntil = leadership.holder === holder ? leadership.until : 0;

    // It steps down a quarter of a lease early, so as to be gone before a successor starts.
    if (Date.now() < heldUntil - leaseMs / 4) {
      const lost = new AbortController();
      term ??= { lost, done: work(lost.signal) };
    } else if (term) {
      term.lost.abort();
      await term.done;
      term = undefined;
    }
    await pause(leaseMs / 4, closing);
  }
  term?.lost.abort();
  await term?.done;
  await leaders.update(name, (current) => (current?.holder === holder ? undefined : current)).catch(() => {});
}
