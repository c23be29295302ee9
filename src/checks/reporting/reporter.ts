/** Hands the checks' news to the incidents. It works from stored state alone, so any process can finish the job. */
import type { Incidents } from "../../incidents/incidents.ts";
import type { News } from "../../incidents/news.ts";
import { Collection } from "../../store/collection.ts";
import type { Store } from "../../store/store.ts";
import { SECOND } from "../../util/units.ts";
import type { Tracked } from "../due.ts";
import { type Firing, NO_PROGRESS, type Progress, plan } from "./plan.ts";
import { removalNews } from "./wording.ts";

const ALL = "all";
/** The process that decided on some news has this long to hand it over, before another does. */
const HAND_OVER_MS = 2 * SECOND;

/** One record for all checks, so that one process decides what goes into a message. */
export interface Reported {
  /** Raised by each write. It is the `order` of that write's news, and outlives a check that is removed and put back. */
  version: number;
  progress: Progress;
  /** Written with the decision, and removed once the incidents have it. */
  unsent: News[];
  decidedAt: number;
}

const NOTHING: Reported = { version: 0, progress: NO_PROGRESS, unsent: [], decidedAt: 0 };

export interface Outcome {
  /** The checks to run now, though they are not due. */
  wanted: ReadonlySet<string>;
  /** Something is still to be reported, so call again soon. */
  waits: boolean;
}

export class Reporter {
  readonly #records: Collection<Reported>;
  readonly #incidents: Pick<Incidents, "report">;

  constructor(store: Store, incidents: Pick<Incidents, "report">) {
    this.#records = new Collection(store, "check-reports");
    this.#incidents = incidents;
  }

  async read(): Promise<Reported> {
    return (await this.#records.get(ALL)) ?? NOTHING;
  }

  /** `tracked` must have been read after `before`, so that news with a higher order is never about an older state. */
  async report(before: Reported, tracked: readonly Tracked[]): Promise<Outcome> {
    const now = Date.now();
    if (before.unsent.length > 0) {
      if (Math.abs(now - before.decidedAt) >= HAND_OVER_MS) await this.#handOver(before);
      return { wanted: new Set(), waits: true };
    }
    const { news, progress, wanted } = plan(tracked, before.progress, now);
    const waits = progress.heldSince !== null || progress.waits.length > 0 || wanted.size > 0;
    if (news.length === 0 && JSON.stringify(progress) === JSON.stringify(before.progress)) return { wanted, waits };

    const version = before.version + 1;
    const decided = { version, progress, unsent: news.map((each) => ({ ...each, order: version })), decidedAt: now };
    const stored = await this.#records.update(ALL, (it = NOTHING) => (it.version === before.version ? decided : it));
    if (stored !== decided) return { wanted, waits: true };
    if (news.length > 0) await this.#handOver(decided);
    return { wanted, waits };
  }

  /** Notes a failure that the incidents already know of, so that its recovery is reported. */
  async adopt(id: string, firing: Firing): Promise<void> {
    await this.#records.update(ALL, (current = NOTHING) => {
      if (current.progress.firing.some(([other]) => other === id)) return current;
      const progress: Progress = { ...current.progress, firing: [...current.progress.firing, [id, firing]] };
      return { ...current, version: current.version + 1, progress };
    });
  }

  /** Closes the incident of a check that is gone, since no result ever will. */
  async remove(id: string): Promise<void> {
    await this.#records.update(ALL, (current) => {
      const firing = current?.progress.firing.filter(([other]) => other !== id) ?? [];
      if (!current || firing.length === current.progress.firing.length) return current;
      const version = current.version + 1;
      const unsent = [
        ...current.unsent.filter(({ subject }) => subject !== id),
        { ...removalNews(id), order: version },
      ];
      return { version, progress: { ...current.progress, firing }, unsent, decidedAt: 0 };
    });
  }

  async #handOver({ version, unsent }: Reported): Promise<void> {
    await this.#incidents.report(unsent);
    await this.#records.update(ALL, (current) => (current?.version === version ? { ...current, unsent: [] } : current));
  }
}
