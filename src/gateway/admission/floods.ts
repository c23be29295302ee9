/** Separate limits on events and on people's messages, so that a flood of events cannot get a person refused. */
import type { EventPriority } from "../../queue/priority.ts";
import { FloodError, StoreError } from "../../util/errors.ts";
import { nextLoopTick, pause } from "../../util/time.ts";

const MAX_WAITING_EVENTS = 1000;
/** Long enough for a person's message to reach the model, or its answer the platform. */
const GIVE_WAY_MS = 50;
/** In a busy process each round of the event loop is slow, so admitting one event a round would fall behind. */
const EVENTS_PER_ROUND = 20;
const CHAT_BURST = 200;
const CHAT_PER_SECOND = 20;

interface Waiter {
  chatId: string;
  admit(): Promise<unknown>;
  reject(error: unknown): void;
}

/** Admits events in small rounds, most urgent first. Other work in the process runs between the rounds. */
export class EventThrottle {
  readonly #waiting: Record<EventPriority, Waiter[]> = { P1: [], P2: [], P3: [] };
  #running = false;
  #pausedUntil = 0;

  /** Pauses events so that a person goes first. Pauses are spaced out, so events get at least half of the time. */
  giveWay(): void {
    const now = performance.now();
    if (now >= this.#pausedUntil + GIVE_WAY_MS) this.#pausedUntil = now + GIVE_WAY_MS;
  }

  pass<T>(tier: EventPriority, chatId: string, admit: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const queue = this.#waiting[tier];
      if (queue.length >= MAX_WAITING_EVENTS)
        throw new FloodError(`${MAX_WAITING_EVENTS} ${tier} events are waiting to be admitted.`);
      queue.push({ chatId, admit: () => admit().then(resolve), reject });
      if (!this.#running) void this.#runRounds();
    });
  }

  async #runRounds(): Promise<void> {
    this.#running = true;
    for (;;) {
      await nextLoopTick();
      if (performance.now() < this.#pausedUntil) await pause(this.#pausedUntil - performance.now());
      const round = this.#nextRound();
      if (round.length === 0) break;
      await Promise.all(round.map((waiter) => waiter.admit().catch((error: unknown) => this.#refuse(waiter, error))));
    }
    this.#running = false;
  }

  /** Takes at most one event for each chat, so that a person's message never waits behind more than one. */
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

  /** If the store is down, every waiting event is refused too, so that each need not wait for its own timeout. */
  #refuse(waiter: Waiter, error: unknown): void {
    const behind = error instanceof StoreError ? Object.values(this.#waiting).flatMap((queue) => queue.splice(0)) : [];
    for (const refused of [waiter, ...behind]) refused.reject(error);
  }
}

/** A token bucket for each chat. The limit is far above what people type, and is meant to stop a runaway script. */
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
