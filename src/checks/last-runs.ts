import { Collection } from "../store/collection.ts";
import type { Store } from "../store/store.ts";
import { eventTime, isFuture } from "./clock.ts";
import type { WatchSettings } from "./settings.ts";

type RunKind = "heartbeat" | "heartbeat-requested" | "digest";

/** When the cron functions last ran. It is how the watchdog, in any process, can tell that the engine works. */
export class LastRuns {
  readonly #times: Collection<number>;

  constructor(store: Store) {
    this.#times = new Collection(store, "pulse");
  }

  /** Stores the later of now and `dueAt`, so that a run does not look overdue if the engine's clock is a little ahead. */
  async record(kind: RunKind, dueAt = 0): Promise<void> {
    const now = Date.now();
    await this.#times.set(kind, Math.max(now, eventTime(dueAt, now)));
  }

  /** Leaves out a time in the future, as if that work had never run. */
  async read(): Promise<Partial<Record<RunKind, number>>> {
    return Object.fromEntries((await this.#times.entries()).filter(([, at]) => !isFuture(at, Date.now())));
  }
}

/** Unless it is set, the digest comes as the quiet hours end. */
export function digestCron({ digest, quietHours }: WatchSettings): string {
  const [hour, minute] = (quietHours?.to ?? "08:00").split(":").map(Number);
  return digest.cron ?? `${minute} ${hour} * * *`;
}
