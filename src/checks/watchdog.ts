/** Watches the watcher, on a timer of its own: it needs neither the engine nor the model, and can do without the store. */
import { rename, writeFile } from "node:fs/promises";
import type { Channel } from "../channels/channel.ts";
import type { Send } from "../engine/engine.ts";
import type { Intake } from "../gateway/admission/intake.ts";
import { channelOf } from "../queue/rules.ts";
import { Collection } from "../store/collection.ts";
import type { Store } from "../store/store.ts";
import { detach, type Logger } from "../telemetry/log.ts";
import { messageOf, StoreError } from "../util/errors.ts";
import { hash } from "../util/hash.ts";
import { clip, formatDuration } from "../util/text.ts";
import { pause } from "../util/time.ts";
import type { Notice } from "./alerts.ts";
import type { CheckStatus, Checks } from "./checks.ts";
import { type Expectation, overdue } from "./expectations.ts";
import type { LastRuns } from "./last-runs.ts";
import { admitPending } from "./notices.ts";
import type { WatchSettings } from "./settings.ts";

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

interface Stall {
  since: number | null;
  pending: Notice[];
}

interface Needs {
  store: Store;
  intake: Intake;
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
  readonly #stalls: Collection<Stall>;
  readonly #lookMs: number;
  /** Waiting is counted in looks and not by the clock, so time spent stopped or asleep raises no alarm. */
  #looks = new Map<string, number>();
  #storeOutage: { looks: number; told: boolean } | undefined;
  #health: Health;

  constructor(needs: Needs) {
    const { store, config } = needs;
    const at = Date.now();
    this.#needs = needs;
    this.#stalls = new Collection(store, "watchdog");
    this.#lookMs = Math.min(config.heartbeat.graceMs / LOOKS_PER_GRACE, LONGEST_BETWEEN_LOOKS_MS);
    this.#health = { at, pid: process.pid, startedAt: at, memoryBytes: 0, storeUp: true, stalled: [] };
  }

  async status(): Promise<WatchStatus> {
    const { config, tripwire } = this.#needs;
    const [checks, lastRuns, stall] = await Promise.all([
      this.#needs.checks.status(),
      this.#needs.lastRuns.read(),
      this.#stalls.get(KEY),
    ]);
    const heartbeat = {
      cron: config.heartbeat.cron,
      timeZone: config.timeZone,
      lastAt: lastRuns.heartbeat ?? null,
      lastResultAt: Math.max(0, ...checks.map(({ checkedAt }) => checkedAt ?? 0)) || null,
      lastDigestAt: lastRuns.digest ?? null,
      stale: Boolean(stall?.since),
      tripwire,
    };
    return { checks, heartbeat, health: this.#health };
  }

  async run(signal: AbortSignal): Promise<void> {
    const { log } = this.#needs;
    const attempt = (what: string, work: Promise<void>): Promise<void> =>
      work.catch((error) => log.warn(`The watchdog could not ${what}: ${messageOf(error)}`));
    while (!signal.aborted) {
      await attempt("finish its look", this.#look());
      await attempt("write the tripwire file", this.refreshTripwire());
      await pause(this.#lookMs, signal);
    }
  }

  async refreshTripwire(): Promise<void> {
    const { tripwire } = this.#needs;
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
    const { config, checks, lastRuns, send, log } = this.#needs;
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
    if (requests.length > 0) detach(log, "ask for overdue background work", send(requests));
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
    if (stall?.pending.length) await admitPending(this.#needs.intake, this.#stalls, KEY, { deliver: "direct" });
  }

  async #storeIsDown(): Promise<void> {
    const { config, store } = this.#needs;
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
    const { config, channels } = this.#needs;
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
