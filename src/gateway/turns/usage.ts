import { addUsage, type Usage } from "../../queue/journal.ts";
import type { Priority } from "../../queue/priority.ts";
import type { Spent } from "../../queue/protocol.ts";
import { Collection } from "../../store/collection.ts";
import type { Store } from "../../store/store.ts";
import { localTime } from "../../util/time.ts";
import { DAY } from "../../util/units.ts";

export type UsageByTier = Partial<Record<Priority, Usage>>;

export interface DayOfUsage {
  date: string;
  tiers: UsageByTier;
}

/** Counts tokens by day and tier. A turn's count is in its message's timeline, and a chat's is in its state. */
export class DailyUsage {
  readonly #days: Collection<UsageByTier>;
  readonly #timeZone: string;
  readonly #budget: number | undefined;
  readonly #unwritten: Spent[] = [];
  #writing: Promise<unknown> = Promise.resolve();

  constructor(store: Store, timeZone: string, backgroundBudget: number | undefined) {
    this.#days = new Collection(store, "usage");
    this.#timeZone = timeZone;
    this.#budget = backgroundBudget;
  }

  /** Calls that end together share one write. Summaries, which are for no message, count as P3. */
  add(spent: readonly Spent[]): Promise<unknown> {
    this.#unwritten.push(...spent);
    const write = async (): Promise<void> => {
      const batch = this.#unwritten.splice(0);
      if (batch.length === 0) return;
      await this.#days.update(localTime(Date.now(), this.#timeZone).date, (tiers = {}) => {
        for (const call of batch) {
          const tier = call.item?.priority ?? "P3";
          tiers[tier] = addUsage(tiers[tier], call);
        }
        return tiers;
      });
    };
    this.#writing = this.#writing.then(write, write);
    return this.#writing;
  }

  async today(): Promise<UsageByTier> {
    await this.#writing.catch(() => {});
    return (await this.#days.get(localTime(Date.now(), this.#timeZone).date)) ?? {};
  }

  /** Oldest first, with today last. */
  async lastDays(count: number): Promise<DayOfUsage[]> {
    await this.#writing.catch(() => {});
    // Counted in UTC from today's date, since a local day is not always 24 hours long.
    const today = Date.parse(localTime(Date.now(), this.#timeZone).date);
    const dates = Array.from({ length: count }, (_, ago) => new Date(today - ago * DAY).toISOString().slice(0, 10));
    return Promise.all(dates.reverse().map(async (date) => ({ date, tiers: (await this.#days.get(date)) ?? {} })));
  }

  async isOverBudget(): Promise<boolean> {
    const budget = this.#budget;
    if (budget === undefined) return false;
    const { P0: _, ...background } = await this.today();
    return Object.values(background).reduce((sum, usage) => sum + usage.inputTokens + usage.outputTokens, 0) >= budget;
  }
}
