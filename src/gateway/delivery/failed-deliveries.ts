import { Collection } from "../../store/collection.ts";
import type { Store } from "../../store/store.ts";

const KEPT = 20;

export interface FailedDelivery {
  chatId: string;
  reason: string;
  at: number;
  /** It was a P1, and no later one has shown that alerts arrive. */
  isAlert?: boolean;
}

/** The last few replies that were refused or expired, for the status and the built-in check. */
export class FailedDeliveries {
  readonly #records: Collection<FailedDelivery[]>;
  readonly #notify: string;

  constructor(store: Store, notify: string) {
    this.#notify = notify;
    this.#records = new Collection(store, "deliveries");
  }

  async add(chatId: string, reason: string, isAlert = false): Promise<void> {
    const failure = { chatId, reason, at: Date.now(), ...(isAlert && { isAlert }) };
    await this.#records.update("failed", (earlier = []) => [...earlier, failure].slice(-KEPT));
  }

  /** An alert has reached this chat. If that is `notify`, someone can be alerted, wherever the lost ones were going. */
  async alertArrived(chatId: string): Promise<void> {
    const isOver = (failure: FailedDelivery): boolean => chatId === failure.chatId || chatId === this.#notify;
    await this.#records.update("failed", (all) =>
      all?.map((failure) => (isOver(failure) ? { ...failure, isAlert: undefined } : failure)),
    );
  }

  async forget(chatId: string): Promise<void> {
    await this.#records.update("failed", (all) => all?.filter((failure) => failure.chatId !== chatId));
  }

  /** Oldest first. */
  async recent(): Promise<FailedDelivery[]> {
    return (await this.#records.get("failed")) ?? [];
  }
}
