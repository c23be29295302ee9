import { randomUUID } from "node:crypto";
import type { Store } from "../store/store.ts";

export type Signal =
  /** The chat was written. `turn` is the id of the person's turn that is running, if one is. */
  | { type: "changed"; generation: number; turn: number | null; typing: boolean }
  /** How far a person's turn has come: its text so far, or the tool that it is running. */
  | { type: "progress"; turn: number; text: string; tool?: string };

type Listener = (signal: Signal) => void;

/** Tells listeners about a chat: directly in this process, and through the store in others, where it can be lost. */
export class Signals {
  readonly #store: Store;
  readonly #origin = randomUUID();
  readonly #listeners = new Map<string, Set<Listener>>();
  readonly #listenersToAll: Listener[] = [];

  constructor(store: Store) {
    this.#store = store;
    store.onBroadcast((json) => {
      const { origin, chatId, signal } = JSON.parse(json) as { origin: string; chatId: string; signal: Signal };
      if (origin !== this.#origin) this.#notify(chatId, signal);
    });
  }

  emit(chatId: string, signal: Signal): void {
    this.#notify(chatId, signal);
    if (!this.#store.exclusive) this.#store.broadcast(JSON.stringify({ origin: this.#origin, chatId, signal }));
  }

  /** Returns the function that stops listening. */
  on(chatId: string, listener: Listener): () => void {
    const listeners = this.#listeners.get(chatId) ?? new Set();
    this.#listeners.set(chatId, listeners.add(listener));
    return () => {
      if (listeners.delete(listener) && listeners.size === 0) this.#listeners.delete(chatId);
    };
  }

  onAnyChat(listener: Listener): void {
    this.#listenersToAll.push(listener);
  }

  #notify(chatId: string, signal: Signal): void {
    for (const listener of this.#listeners.get(chatId) ?? []) listener(signal);
    for (const listener of this.#listenersToAll) listener(signal);
  }
}
