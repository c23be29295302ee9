/**
 * Gives each role, such as polling Telegram, to one process. A role is its holder's for as long as that process's lease
 * lasts, and a lease that has ended never comes back. So one renewal keeps all of a process's roles, and the others
 * only have to watch that lease.
 */
import { randomUUID } from "node:crypto";
import { pause } from "../util/time.ts";
import { Collection } from "./collection.ts";
import type { ProcessLeases, Store } from "./store.ts";

/**
 * Runs `work` in one process at a time, until shutdown. The signal that `work` gets aborts when the lease is lost, and
 * `work` must then end; it is run again if the lease comes back.
 */
export type WhileLeader = (name: string, work: (signal: AbortSignal) => Promise<void>) => Promise<void>;

interface Role {
  name: string;
  work: Parameters<WhileLeader>[1];
  /** The id of the lease that has it, as last read. */
  holder?: string;
  term?: { lost: AbortController; done: Promise<void> };
}

export function leadership(store: Store, leaseMs: number, closing: AbortSignal): WhileLeader {
  if (!store.leases) return (_name, work) => work(closing);
  const candidate = new Candidate(store.leases, new Collection(store, "leaders"), leaseMs);
  let running: Promise<void> | undefined;
  return (name, work) =>
    new Promise((resolve, reject) => {
      candidate.add({ name, work: (signal) => work(signal).catch(reject) });
      running ??= candidate.run(closing);
      running.then(resolve, reject);
    });
}

class Candidate {
  readonly #leases: ProcessLeases;
  readonly #holders: Collection<{ holder: string }>;
  readonly #leaseMs: number;
  readonly #roles: Role[] = [];
  /** This process's own. It begins one when it first takes a role. */
  #lease: { id: string; until: number } | undefined;
  #wake = new AbortController();

  constructor(leases: ProcessLeases, holders: Collection<{ holder: string }>, leaseMs: number) {
    this.#leases = leases;
    this.#holders = holders;
    this.#leaseMs = leaseMs;
  }

  add(role: Role): void {
    this.#roles.push(role);
    this.#wake.abort();
  }

  async run(closing: AbortSignal): Promise<void> {
    closing.addEventListener("abort", () => this.#wake.abort());
    while (!closing.aborted) {
      this.#wake = new AbortController();
      // While the store is down, what was last known stands until the lease runs out.
      await this.#renewAndTake().catch(() => {});
      // Not awaited: work that is slow to stop must not hold up the renewal, or the other roles.
      for (const role of this.#roles) void (this.#holds(role) ? beginTerm(role) : endTerm(role));
      await pause(this.#leaseMs / 4, this.#wake.signal);
    }
    await Promise.all(this.#roles.map(endTerm));
    if (this.#lease) await this.#leases.end(this.#lease.id).catch(() => {});
  }

  /** It steps down a quarter of a lease early, so as to be gone before a successor starts. */
  #holds({ holder }: Role): boolean {
    return this.#lease !== undefined && holder === this.#lease.id && Date.now() < this.#lease.until - this.#leaseMs / 4;
  }

  async #renewAndTake(): Promise<void> {
    if (this.#lease) {
      const { id } = this.#lease;
      const until = Date.now() + this.#leaseMs;
      this.#lease = (await this.#leases.renew(id, this.#leaseMs)) ? { id, until } : undefined;
    }
    const live = new Set(this.#lease ? [this.#lease.id] : []);
    for (const role of this.#roles) {
      const isStopping = role.term?.lost.signal.aborted;
      if (isStopping) continue;
      if (!role.holder || !(live.has(role.holder) || (await this.#leases.isLive(role.holder))))
        role.holder = await this.#takeIfVacant(role);
      live.add(role.holder);
    }
  }

  /** Returns who has the role afterwards. */
  async #takeIfVacant({ name }: Role): Promise<string> {
    const last = await this.#holders.get(name);
    if (last && (await this.#leases.isLive(last.holder))) return last.holder;
    if (!this.#lease) {
      const lease = { id: randomUUID(), until: Date.now() + this.#leaseMs };
      await this.#leases.begin(lease.id, this.#leaseMs);
      this.#lease = lease;
    }
    const ours = { holder: this.#lease.id };
    return (await this.#holders.update(name, (now) => (now && now.holder !== last?.holder ? now : ours))).holder;
  }
}

function beginTerm(role: Role): void {
  const lost = new AbortController();
  role.term ??= { lost, done: role.work(lost.signal) };
}

async function endTerm(role: Role): Promise<void> {
  role.term?.lost.abort();
  await role.term?.done;
  role.term = undefined;
}
