/** Two limits on admission. They share nothing, so no flood of events can get a person refused. */
import { FloodError, StoreError } from "../errors.ts";
import type { EventPriority } from "../queue/priority.ts";
import { pause } from "../time.ts";

const MAX_WAITING_EVENTS = 1000;
/** Long enough for a person's message to reach the model, or its answer the platform. */
const GIVE_WAY_MS = 50;
const CHAT_BURST = 200;
const CHAT_PER_SECOND = 20;

interface Waiter {
  go(): Promise<unknown>;
  reject(error: unknown): void;
}

/** Admits events one at a time, most urgent first, and lets everything else in the process go between any two. */
export class Turnstile {
  readonly #waiting: Record<EventPriority, Waiter[]> = { P1: [], P2: [], P3: [] };
  #turning = false;
  #closedUntil = 0;

  /** Holds events back for a moment. However many people there are, events keep half of the time. */
  giveWay(): void {
    const now = performance.now();
    if (now >= this.#closedUntil + GIVE_WAY_MS) this.#closedUntil = now + GIVE_WAY_MS;
  }

  pass<T>(tier: EventPriority, admit: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const queue = this.#waiting[tier];
      if (queue.length >= MAX_WAITING_EVENTS)
        throw new FloodError(`${MAX_WAITING_EVENTS} ${tier} events are waiting to be admitted.`);
      queue.push({ go: () => admit().then(resolve), reject });
      if (!this.#turning) void this.#turn();
    });
  }

  async #turn(): Promise<void> {
    const queues = Object.values(this.#waiting);
    this.#turning = true;
    for (;;) {
      await new Promise(setImmediate);
      if (performance.now() < this.#closedUntil) await pause(this.#closedUntil - performance.now());
      const next = queues.find((queue) => queue.length > 0)?.shift();
      if (!next) break;
      await next.go().catch((error: unknown) => {
        // When the store is down, those behind should not each wait for a timeout of their own.
        const behind = error instanceof StoreError ? queues.flatMap((queue) => queue.splice(0)) : [];
        for (const waiter of [next, ...behind]) waiter.reject(error);
      });
    }
    this.#turning = false;
  }
}

/** A token bucket for each chat, far above what people type: it is there for a script gone wrong. */
export class ChatRates {
  /** When each chat's bucket will be full again, least recently used first. */
  readonly #fullAt = new Map<string, number>();

  take(chatId: string, now: number): void {
    const fullAt = Math.max(this.#fullAt.get(chatId) ?? 0, now) + 1000 / CHAT_PER_SECOND;
    if (fullAt - now > (CHAT_BURST * 1000) / CHAT_PER_SECOND)
      throw new FloodError(`This chat is sending over ${CHAT_PER_SECOND} messages a second.`);
    this.#fullAt.delete(chatId);
    this.#fullAt.set(chatId, fullAt);
    for (const [other, at] of this.#fullAt) {
      if (at > now) break;
      this.#fullAt.delete(other);
    }
  }
}
