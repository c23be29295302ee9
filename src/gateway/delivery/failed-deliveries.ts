import { Collection } from "../../store/collection.ts";
import type { Store } from "../../store/store.ts";

const KEPT = 20;

export interface FailedDelivery {
  chatId: string;
  reason: string;
  at: number;
}

/** The last few replies that were refused or expired, for the status and the built-in check. */
export class FailedDeliveries {
  readonly #records: Collection<FailedDelivery[]>;

  constructor(store: Store) {
    this.#records = new Collection(store, "deliveries");
  }

  async add(chatId: string, reason: string): Promise<void> {
    const failure = { chatId, reason, at: Date.now() };
    await this.#records.update("failed", (earlier = []) => [...earlier, failure].slice(-KEPT));
  }

  async forget(chatId: string): Promise<void> {
    await this.#records.update("failed", (all) => all?.filter((failure) => failure.chatId !== chatId));
  }

  /** Oldest first. */
  async recent(): Promise<FailedDelivery[]> {
    return (await this.#records.get("failed")) ?? [];
  }
}
