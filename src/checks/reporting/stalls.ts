/** The watchdog's news: one notice as background work stalls and one as it resumes, however many processes see it. */
import type { Incidents } from "../../incidents/incidents.ts";
import type { News } from "../../incidents/news.ts";
import { Collection } from "../../store/collection.ts";
import type { Store } from "../../store/store.ts";
import { clip, formatDuration } from "../../util/text.ts";
import type { DueWork } from "../expectations.ts";

export const WATCHDOG = "usher.watchdog";
const NAMES_CHARS = 200;
const KINDS = {
  firing: { type: "watchdog.stalled", priority: "P1" },
  resolved: { type: "watchdog.resumed", priority: "P2" },
} as const;

export interface Stall {
  since: number | null;
  /** Counts the notices. */
  order: number;
  /** Written with the change, and removed once the incidents have it. */
  unsent: News | null;
}

export class StallNotices {
  readonly #records: Collection<Stall>;
  readonly #incidents: Pick<Incidents, "report">;

  constructor(store: Store, incidents: Pick<Incidents, "report">) {
    this.#records = new Collection(store, "watchdog");
    this.#incidents = incidents;
  }

  async isOpen(): Promise<boolean> {
    return Boolean((await this.#records.get(WATCHDOG))?.since);
  }

  async report(stalled: readonly string[], late: readonly Pick<DueWork, "ranAt">[]): Promise<void> {
    const now = Date.now();
    const stall = await this.#records.update(WATCHDOG, (current) => {
      const since = current?.since ?? null;
      const order = (current?.order ?? 0) + 1;
      if (since === null && stalled.length > 0) return { since: now, order, unsent: stalledNews(stalled) };
      if (since === null || stalled.length > 0) return current;
      // A process that has just started has not yet counted anything as stalled, so what is late must have run since.
      const hasResumed = late.every(({ ranAt = 0 }) => ranAt > since);
      return hasResumed ? { since: null, order, unsent: resumedNews(now - since) } : current;
    });
    if (!stall?.unsent) return;
    const { order, unsent } = stall;
    await this.#incidents.report([{ ...unsent, order }]);
    await this.#records.update(WATCHDOG, (it) => (it?.order === order ? { ...it, unsent: null } : it));
  }
}

export function watchdogNews(state: News["state"], text: string): News {
  return { subject: WATCHDOG, source: "watchdog", deliver: "direct", state, text, ...KINDS[state] };
}

export function stalledNews(names: readonly string[]): News {
  const overdue = names.length > 0 ? ` Overdue: ${clip(names.join(", "), NAMES_CHARS)}.` : "";
  const text = `Usher's background work has stopped, so failures may go unnoticed. Is Inngest running?${overdue}`;
  return watchdogNews("firing", text);
}

function resumedNews(afterMs: number): News {
  const after = formatDuration(Math.max(0, afterMs));
  return watchdogNews("resolved", `Usher's background work has resumed, ${after} after the notice that it stopped.`);
}
