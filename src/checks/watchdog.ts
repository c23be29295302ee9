/** Alerts when background work stops or the store is down. It has its own timer, and needs no engine or model. */
import { rename, writeFile } from "node:fs/promises";
import type { Channel } from "../channels/channel.ts";
import type { Send } from "../engine/engine.ts";
import type { Incidents } from "../incidents/incidents.ts";
import { channelOf } from "../queue/rules.ts";
import type { Store } from "../store/store.ts";
import { detach, type Logger } from "../telemetry/log.ts";
import { messageOf, StoreError } from "../util/errors.ts";
import { hash } from "../util/hash.ts";
import { pause } from "../util/time.ts";
import type { CheckStatus, Checks } from "./checks.ts";
import { type DueWork, overdue } from "./expectations.ts";
import type { LastRuns } from "./last-runs.ts";
import { StallNotices } from "./reporting/stalls.ts";
import type { WatchSettings } from "./settings.ts";

const POLLS_PER_GRACE = 10;
const MAX_POLL_MS = 30_000;
const SEND_TIMEOUT_MS = 10_000;

/** This process's health at its last poll. The tripwire file holds the same. */
export interface Health {
  at: number;
  pid: number;
  startedAt: number;
  memoryBytes: number;
  storeUp: boolean;
  /** The background work that has stalled: "heartbeat", "digest" or "check <id>". */
  stalled: string[];
}

export interface WatchStatus {
  checks: CheckStatus[];
  heartbeat: {
    cron: string;
    timeZone: string;
    lastAt: number | null;
    /** Of any check. */
    lastResultAt: number | null;
    lastDigestAt: number | null;
    /** The watchdog has said that background work stopped, and not yet that it resumed. */
    stale: boolean;
    tripwire: string;
  };
  health: Health;
}

interface Needs {
  store: Store;
  incidents: Pick<Incidents, "report">;
  channels: ReadonlyMap<string, Channel>;
  checks: Checks;
  lastRuns: LastRuns;
  send: Send;
  log: Logger;
  config: WatchSettings;
  tripwire: string;
}

export class Watchdog {
  readonly #needs: Needs;
  readonly #stalls: StallNotices;
  readonly #pollMs: number;
  /** How many polls each item has been overdue for. Counting polls means that time spent suspended raises no alarm. */
  #polls = new Map<string, number>();
  #storeOutage: { polls: number; told: boolean } | undefined;
  #health: Health;

  constructor(needs: Needs) {
    const { store, incidents, config } = needs;
    const at = Date.now();
    this.#needs = needs;
    this.#stalls = new StallNotices(store, incidents);
    this.#pollMs = Math.min(config.heartbeat.graceMs / POLLS_PER_GRACE, MAX_POLL_MS);
    this.#health = { at, pid: process.pid, startedAt: at, memoryBytes: 0, storeUp: true, stalled: [] };
  }

  async status(): Promise<WatchStatus> {
    const { config, tripwire } = this.#needs;
    const [checks, lastRuns, stale] = await Promise.all([
      this.#needs.checks.status(),
      this.#needs.lastRuns.read(),
      this.#stalls.isOpen(),
    ]);
    const heartbeat = {
      cron: config.heartbeat.cron,
      timeZone: config.timeZone,
      lastAt: lastRuns.heartbeat ?? null,
      lastResultAt: Math.max(0, ...checks.map(({ checkedAt }) => checkedAt ?? 0)) || null,
      lastDigestAt: lastRuns.digest ?? null,
      stale,
      tripwire,
    };
    return { checks, heartbeat, health: this.#health };
  }

  async run(signal: AbortSignal): Promise<void> {
    const { log } = this.#needs;
    const attempt = (what: string, work: Promise<void>): Promise<void> =>
      work.catch((error) => log.warn(`The watchdog could not ${what}: ${messageOf(error)}`));
    while (!signal.aborted) {
      await attempt("finish its look", this.#poll());
      await attempt("write the tripwire file", this.refreshTripwire());
      await pause(this.#pollMs, signal);
    }
  }

  async refreshTripwire(): Promise<void> {
    const { tripwire } = this.#needs;
    this.#health = { ...this.#health, at: Date.now(), memoryBytes: process.memoryUsage.rss() };
    const draft = `${tripwire}.${process.pid}`;
    await writeFile(draft, `${JSON.stringify(this.#health)}\n`);
    await rename(draft, tripwire);
  }

  async #poll(): Promise<void> {
    try {
      await this.#checkWork();
    } catch (error) {
      if (!(error instanceof StoreError)) throw error;
      return this.#storeIsDown();
    }
    this.#health.storeUp = true;
    if (this.#storeOutage?.told) await this.#sendDirectly("Usher can reach its store again.");
    this.#storeOutage = undefined;
  }

  async #checkWork(): Promise<void> {
    const { config, checks, lastRuns, send, log } = this.#needs;
    const [states, runs] = await Promise.all([checks.states.all(), lastRuns.read()]);
    const late = overdue(config, { lastRuns: runs, states, timetable: checks.scheduler.timetable, now: Date.now() });
    const key = ({ name, dueAt }: DueWork): string => `${name} ${dueAt}`;
    const polls = (item: DueWork): number => this.#polls.get(key(item)) ?? 0;
    const pollsPerRetry = ({ retryMs }: DueWork): number => Math.ceil(retryMs / this.#pollMs);
    this.#polls = new Map(late.map((item) => [key(item), polls(item) + 1]));

    // Neither engine makes up for a cron time that it was down for.
    const requests = late
      .filter((item) => polls(item) % pollsPerRetry(item) === 0)
      .flatMap(({ request }) => request ?? []);
    if (requests.length > 0) detach(log, "ask for overdue background work", send(requests));
    this.#health.stalled = late.filter((item) => polls(item) > 2 * pollsPerRetry(item)).map(({ name }) => name);
    await this.#stalls.report(this.#health.stalled, late);
  }

  async #storeIsDown(): Promise<void> {
    const { config, store } = this.#needs;
    this.#health.storeUp = false;
    this.#storeOutage ??= { polls: 0, told: false };
    const outage = this.#storeOutage;
    outage.polls += 1;
    if (outage.told || outage.polls * this.#pollMs <= config.heartbeat.graceMs) return;
    await this.#sendDirectly(`Usher cannot reach its store (${store.kind}). No message is taken and no check runs.`);
    outage.told = true;
  }

  /** Bypasses the queue, which needs the store. Processes cannot coordinate without it, so each sends its own. */
  async #sendDirectly(text: string): Promise<void> {
    const { config, channels } = this.#needs;
    const channel = channels.get(channelOf(config.notify));
    for (const chunk of channel?.split(text, "plain") ?? []) {
      const key = hash(chunk.text, String(Date.now()));
      await channel?.send({ chatId: config.notify, chunk, key }, AbortSignal.timeout(SEND_TIMEOUT_MS));
    }
  }
}
