/** Two limits on admission. They share nothing, so no flood of events can get a person refused. */
import type { EventPriority } from "../../queue/priority.ts";
import { FloodError, StoreError } from "../../util/errors.ts";
import { pause } from "../../util/time.ts";

const MAX_WAITING_EVENTS = 1000;
/** Long enough for a person's message to reach the model, or its answer the platform. */
const GIVE_WAY_MS = 50;
/** A busy process goes round slowly, so one event a round would fall behind. */
const EVENTS_PER_ROUND = 20;
const CHAT_BURST = 200;
const CHAT_PER_SECOND = 20;

interface Waiter {
  chatId: string;
  go(): Promise<unknown>;
  reject(error: unknown): void;
}

/** Admits events in small rounds, most urgent first, and lets everything else in the process go between any two. */
export class EventThrottle {
  readonly #waiting: Record<EventPriority, Waiter[]> = { P1: [], P2: [], P3: [] };
  #turning = false;
  #closedUntil = 0;

  /** Holds events back for a moment. However many people there are, events keep half of the time. */
  giveWay(): void {
    const now = performance.now();
    if (now >= this.#closedUntil + GIVE_WAY_MS) this.#closedUntil = now + GIVE_WAY_MS;
  }

  pass<T>(tier: EventPriority, chatId: string, admit: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const queue = this.#waiting[tier];
      if (queue.length >= MAX_WAITING_EVENTS)
        throw new FloodError(`${MAX_WAITING_EVENTS} ${tier} events are waiting to be admitted.`);
      queue.push({ chatId, go: () => admit().then(resolve), reject });
      if (!this.#turning) void this.#turn();
    });
  }

  async #turn(): Promise<void> {
    this.#turning = true;
    for (;;) {
      await new Promise(setImmediate);
      if (performance.now() < this.#closedUntil) await pause(this.#closedUntil - performance.now());
      const round = this.#nextRound();
      if (round.length === 0) break;
      await Promise.all(round.map((waiter) => waiter.go().catch((error: unknown) => this.#refuse(waiter, error))));
    }
    this.#turning = false;
  }

  /** One event for each chat, so that a person's message is never behind more than one. */
  #nextRound(): Waiter[] {
    const round = new Map<string, Waiter>();
    for (const queue of Object.values(this.#waiting)) {
      for (const waiter of [...queue]) {
        if (round.size === EVENTS_PER_ROUND || round.has(waiter.chatId)) continue;
        round.set(waiter.chatId, waiter);
        queue.splice(queue.indexOf(waiter), 1);
      }
    }
    return [...round.values()];
  }

  /** When the store is down, those behind should not each wait for a timeout of their own. */
  #refuse(waiter: Waiter, error: unknown): void {
    const behind = error instanceof StoreError ? Object.values(this.#waiting).flatMap((queue) => queue.splice(0)) : [];
    for (const refused of [waiter, ...behind]) refused.reject(error);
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
