import { InputError, StoreError } from "../util/errors.ts";
import { KeyedQueue } from "../util/keyed-queue.ts";
import type { Incarnation, Store } from "./store.ts";

const MAX_CONFLICTS = 50;

type Change<T, Next> = (current: T | undefined) => Next;

/** JSON values that belong to no chat's state, such as alert state and schedules. All processes share them. */
export class Collection<T> {
  readonly #store: Store;
  readonly #name: string;
  /** This process's updates of a key go in order: of those made at once, only one would succeed in each round. */
  readonly #queue = new KeyedQueue();

  constructor(store: Store, name: string) {
    this.#store = store;
    this.#name = name;
  }

  async get(key: string): Promise<T | undefined> {
    return parse(await this.#store.record(this.#name, key));
  }

  /** Sorted by key. It reads the whole collection, so keep that small. */
  async entries(): Promise<[key: string, value: T][]> {
    const rows = await this.#store.records(this.#name);
    return rows.sort(([a], [b]) => (a < b ? -1 : 1)).map(([key, json]) => [key, JSON.parse(json)]);
  }

  /**
   * Replaces a value atomically; `undefined` deletes it. `change` may run more than once, so it must be pure.
   * Give `owner` for what comes from a chat: the write is then refused if that chat has been erased.
   */
  update<Next extends T | undefined>(key: string, change: Change<T, Next>, owner?: Incarnation): Promise<Next> {
    return this.#queue.run(key, () => this.#swap(key, change, owner));
  }

  async #swap<Next extends T | undefined>(key: string, change: Change<T, Next>, owner?: Incarnation): Promise<Next> {
    for (let attempt = 0; attempt < MAX_CONFLICTS; attempt++) {
      const current = await this.#store.record(this.#name, key);
      const next = change(parse(current));
      const json = next === undefined ? undefined : JSON.stringify(next);
      const result = json === current || (await this.#store.swapRecord(this.#name, key, current, json, owner));
      if (result === "erased") throw new InputError("This chat has been erased.");
      if (result) return next;
    }
    throw new StoreError(`The record ${this.#name}/${key} is changing too fast to write to`);
  }

  async set(key: string, value: T | undefined): Promise<void> {
    await this.update(key, () => value);
  }
}

function parse<T>(json: string | undefined): T | undefined {
  return json === undefined ? undefined : JSON.parse(json);
}
