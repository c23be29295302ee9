import { Collection } from "../store/collection.ts";
import type { Store } from "../store/store.ts";
import { believable, type CheckState, isAnswered, UNCHECKED } from "./alerts.ts";
import { isFuture } from "./clock.ts";
import type { Tracked } from "./due.ts";
import type { Check } from "./settings.ts";

/** One record holds every check's last request, so that a heartbeat is one write. */
const ALL = "all";

/** What all processes know of each check: its state, and when it was last asked to run. */
export class CheckStates {
  readonly #checks: readonly Check[];
  readonly #states: Collection<CheckState>;
  readonly #requests: Collection<Record<string, number>>;

  constructor(store: Store, checks: readonly Check[]) {
    this.#checks = checks;
    this.#states = new Collection(store, "checks");
    this.#requests = new Collection(store, "check-requests");
  }

  async get(id: string): Promise<CheckState> {
    return believable((await this.#states.get(id)) ?? UNCHECKED, Date.now());
  }

  update(id: string, change: (state: CheckState) => CheckState): Promise<CheckState> {
    return this.#states.update(id, (state = UNCHECKED) => change(believable(state, Date.now())));
  }

  async all(): Promise<Tracked[]> {
    // In this order, so that if one result of a heartbeat is seen, so are the requests for the others.
    const stored = new Map(await this.#states.entries());
    const requests = new Map(Object.entries((await this.#requests.get(ALL)) ?? {}));
    const now = Date.now();
    return this.#checks.map((check) => {
      const state = believable(stored.get(check.id) ?? UNCHECKED, now);
      const askedAt = requests.get(check.id) ?? 0;
      return {
        check,
        state,
        askedAt,
        isRunning: askedAt > 0 && !isFuture(askedAt, now) && !isAnswered(state, askedAt),
      };
    });
  }

  async noteRequest(ids: readonly string[], at: number): Promise<void> {
    await this.#requests.update(ALL, (requests) => ({ ...requests, ...Object.fromEntries(ids.map((id) => [id, at])) }));
  }

  /** Notes a request for those that no other process has asked for since they were read, and returns their ids. */
  async claim(due: readonly Tracked[], at: number): Promise<string[]> {
    let ids: string[] = [];
    await this.#requests.update(ALL, (stored = {}) => {
      const requests = new Map(Object.entries(stored));
      ids = due.filter(({ check, askedAt }) => (requests.get(check.id) ?? 0) === askedAt).map(({ check }) => check.id);
      return { ...stored, ...Object.fromEntries(ids.map((id) => [id, at])) };
    });
    return ids;
  }

  /** For a store that no other process can have open: no run outlives a restart. */
  forgetRequests(): Promise<void> {
    return this.#requests.set(ALL, undefined);
  }

  /** The ids that have a state, but are no longer checks. */
  async gone(): Promise<string[]> {
    return (await this.#states.entries()).map(([id]) => id).filter((id) => !this.#checks.some((it) => it.id === id));
  }

  async remove(id: string): Promise<void> {
    await this.#requests.update(ALL, ({ [id]: _, ...rest } = {}) => rest);
    await this.#states.set(id, undefined);
  }
}
