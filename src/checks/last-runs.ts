import { Collection } from "../store/collection.ts";
import type { Store } from "../store/store.ts";
import type { WatchSettings } from "./settings.ts";

type Beat = "heartbeat" | "heartbeat-requested" | "digest";

/** When the cron functions last ran. It is how the watchdog, in any process, can tell that the engine works. */
export class LastRuns {
  readonly #times: Collection<number>;

  constructor(store: Store) {
    this.#times = new Collection(store, "pulse");
  }

  /** `dueAt` is by the engine's clock. If that is ahead of ours, the beat must still not look as if it were owed. */
  async record(beat: Beat, dueAt = 0): Promise<void> {
    await this.#times.set(beat, Math.max(Date.now(), dueAt));
  }

  async read(): Promise<Partial<Record<Beat, number>>> {
    return Object.fromEntries(await this.#times.entries());
  }
}

/** Unless it is set, the digest comes as the quiet hours end. */
export function digestCron({ digest, quietHours }: WatchSettings): string {
  const [hour, minute] = (quietHours?.to ?? "08:00").split(":").map(Number);
  return digest.cron ?? `${minute} ${hour} * * *`;
}
