/** Watches the watcher, on a timer of its own: it needs neither the engine nor the model, and can do without the store. */
import { rename, writeFile } from "node:fs/promises";
import type { WatchEvent } from "../engine/watch-events.ts";
import type { Gateway } from "../gateway/gateway.ts";
import { channelOf } from "../queue/rules.ts";
import { Collection } from "../store/collection.ts";
import { messageOf, StoreError } from "../util/errors.ts";
import { hash } from "../util/hash.ts";
import { clip, formatDuration } from "../util/text.ts";
import { pause } from "../util/time.ts";
import type { Notice } from "./alerts.ts";
import type { Checks } from "./checks.ts";
import { type Expectation, overdue } from "./expectations.ts";
import type { LastRuns } from "./last-runs.ts";
import { admitPending } from "./notices.ts";

const LOOKS_PER_GRACE = 10;
const LONGEST_BETWEEN_LOOKS_MS = 30_000;
const SEND_TIMEOUT_MS = 10_000;
const NAMES_CHARS = 200;
const KEY = "usher.watchdog";

/** This process's view, as of its last look. It is also what the tripwire file holds. */
export interface Health {
  at: number;
  pid: number;
  startedAt: number;
  memoryBytes: number;
  storeUp: boolean;
  /** The background work that is past its grace: "heartbeat", "digest" or "check <id>". */
  stalled: string[];
}

interface Stall {
  since: number | null;
  pending: Notice[];
}

export interface WatchdogDependencies {
  gateway: Gateway;
  checks: Checks;
  lastRuns: LastRuns;
  tripwire: string;
  send(events: WatchEvent[]): Promise<unknown>;
}

export class Watchdog {
  readonly #deps: WatchdogDependencies;
  readonly #stalls: Collection<Stall>;
  readonly #lookMs: number;
  /** Waiting is counted in looks and not by the clock, so time spent stopped or asleep raises no alarm. */
  #looks = new Map<string, number>();
  #storeOutage: { looks: number; told: boolean } | undefined;
  #health: Health;

  constructor(deps: WatchdogDependencies) {
    const { store, config } = deps.gateway.context;
    const at = Date.now();
    this.#deps = deps;
    this.#stalls = new Collection(store, "watchdog");
    this.#lookMs = Math.min(config.heartbeat.graceMs / LOOKS_PER_GRACE, LONGEST_BETWEEN_LOOKS_MS);
    this.#health = { at, pid: process.pid, startedAt: at, memoryBytes: 0, storeUp: true, stalled: [] };
  }

  get health(): Health {
    return this.#health;
  }

  async stalledSince(): Promise<number | null> {
    return (await this.#stalls.get(KEY))?.since ?? null;
  }

  async run(signal: AbortSignal): Promise<void> {
    const { log } = this.#deps.gateway.context;
    const attempt = (what: string, work: Promise<void>): Promise<void> =>
      work.catch((error) => log.warn(`The watchdog could not ${what}: ${messageOf(error)}`));
    while (!signal.aborted) {
      await attempt("finish its look", this.#look());
      await attempt("write the tripwire file", this.refreshTripwire());
      await pause(this.#lookMs, signal);
    }
  }

  async refreshTripwire(): Promise<void> {
    const { tripwire } = this.#deps;
    this.#health = { ...this.#health, at: Date.now(), memoryBytes: process.memoryUsage.rss() };
    const draft = `${tripwire}.${process.pid}`;
    await writeFile(draft, `${JSON.stringify(this.#health)}\n`);
    await rename(draft, tripwire);
  }

  async #look(): Promise<void> {
    try {
      await this.#lookAtWork();
    } catch (error) {
      if (!(error instanceof StoreError)) throw error;
      return this.#storeIsDown();
    }
    this.#health.storeUp = true;
    if (this.#storeOutage?.told) await this.#sendPastTheQueue("Usher can reach its store again.");
    this.#storeOutage = undefined;
  }

  async #lookAtWork(): Promise<void> {
    const { gateway, checks, lastRuns, send } = this.#deps;
    const { config, detach } = gateway.context;
    const states = await checks.states();
    // A run that crashed between deciding on an alert and announcing it may never be retried.
    for (const { check, state } of states) if (state.pending.length > 0) await checks.announce(check.id);

    const { startedAt } = this.#health;
    const late = overdue(config, { lastRuns: await lastRuns.read(), states, startedAt, now: Date.now() });
    const key = ({ name, dueAt }: Expectation): string => `${name} ${dueAt}`;
    const looks = (item: Expectation): number => this.#looks.get(key(item)) ?? 0;
    const patience = ({ patienceMs }: Expectation): number => Math.ceil(patienceMs / this.#lookMs);
    this.#looks = new Map(late.map((item) => [key(item), looks(item) + 1]));

    // Neither engine makes up for a cron time that it was down for.
    const requests = late.filter((item) => looks(item) % patience(item) === 0).map(({ request }) => request);
    if (requests.length > 0) detach("ask for overdue background work", send(requests));
    this.#health.stalled = late.filter((item) => looks(item) > 2 * patience(item)).map(({ name }) => name);
    await this.#report(late);
  }

  /** One notice as work stalls and one as it resumes, however many processes see it. */
  async #report(late: Expectation[]): Promise<void> {
    const { stalled } = this.#health;
    const now = Date.now();
    const stall = await this.#stalls.update(KEY, (current) => {
      const { since = null, pending = [] } = current ?? {};
      if (since === null && stalled.length > 0)
        return { since: now, pending: [...pending, stalledNotice(stalled, now)] };
      // Not merely when nothing is stalled: a process that has just started has yet to count that far.
      if (since !== null && late.length === 0) return { since: null, pending: [...pending, resumedNotice(since, now)] };
      return current;
    });
    if (stall?.pending.length) await admitPending(this.#deps.gateway.intake, this.#stalls, KEY, { deliver: "direct" });
  }

  async #storeIsDown(): Promise<void> {
    const { config, store } = this.#deps.gateway.context;
    this.#health.storeUp = false;
    this.#storeOutage ??= { looks: 0, told: false };
    const outage = this.#storeOutage;
    outage.looks += 1;
    if (outage.told || outage.looks * this.#lookMs <= config.heartbeat.graceMs) return;
    await this.#sendPastTheQueue(
      `Usher cannot reach its store (${store.kind}). No message is taken and no check runs.`,
    );
    outage.told = true;
  }

  /** The queue lives in the store. With nothing to agree through, each process sends this for itself. */
  async #sendPastTheQueue(text: string): Promise<void> {
    const { config, channels } = this.#deps.gateway.context;
    const channel = channels.get(channelOf(config.notify));
    for (const chunk of channel?.split(text, "plain") ?? []) {
      const key = hash(chunk.text, String(Date.now()));
      await channel?.send({ chatId: config.notify, chunk, key }, AbortSignal.timeout(SEND_TIMEOUT_MS));
    }
  }
}

function stalledNotice(names: string[], now: number): Notice {
  const missing = clip(names.join(", "), NAMES_CHARS);
  const text = `Usher's background work has stopped, so failures may go unnoticed. Is Inngest running? Overdue: ${missing}.`;
  return { id: `stalled-${now}`, type: "watchdog.stalled", priority: "P1", text };
}

function resumedNotice(since: number, now: number): Notice {
  const text = `Usher's background work has resumed, ${formatDuration(now - since)} after the notice that it stopped.`;
  return { id: `resumed-${since}`, type: "watchdog.resumed", priority: "P2", text };
}
