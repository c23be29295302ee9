/** The loop that has whichever checks are due run, and their results reported. */
import type { Send } from "../engine/engine.ts";
import { checkRequest } from "../engine/watch-events.ts";
import { detach, type Logger } from "../telemetry/log.ts";
import { messageOf, StoreError } from "../util/errors.ts";
import { KeyedQueue } from "../util/keyed-queue.ts";
import { pause } from "../util/time.ts";
import { SECOND } from "../util/units.ts";
import { type CheckState, isFailing } from "./alerts.ts";
import { isFuture } from "./clock.ts";
import { dueAt, type Timetable, type Tracked } from "./due.ts";
import type { Reporter } from "./reporting/reporter.ts";
import { type Check, isBuiltIn, type WatchSettings } from "./settings.ts";
import type { CheckStates } from "./states.ts";

/** The longest that a crashed process's work, or a change of the clock, goes unnoticed. */
const LONGEST_SLEEP_MS = 30 * SECOND;
/** While a report waits for a result, which may be stored by another process. */
const WAITING_SLEEP_MS = 500;
const AFTER_ERROR_MS = 5 * SECOND;
/** A request with no result this long after the check's timeout was lost, and is made again. */
const LOST_AFTER_MS = 10 * SECOND;

export type SchedulerSettings = WatchSettings & { lanes: { background?: number } };

interface Needs {
  states: CheckStates;
  reporter: Reporter;
  send: Send;
  runHere(id: string, askedAt: number): Promise<unknown>;
  config: SchedulerSettings;
  log: Logger;
}

export class Scheduler {
  readonly #needs: Needs;
  readonly #running = new KeyedQueue();
  #startedAt = Date.now();
  #lookAt = 0;
  #wake = new AbortController();
  #reportWaits = false;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  get timetable(): Timetable {
    const { heartbeat, timeZone } = this.#needs.config;
    if (isFuture(this.#startedAt, Date.now())) this.#startedAt = Date.now();
    return { cron: heartbeat.cron, timeZone, startedAt: this.#startedAt };
  }

  async run(signal: AbortSignal): Promise<void> {
    signal.addEventListener("abort", () => this.#wake.abort());
    while (!signal.aborted) {
      this.#lookAt = Date.now() + LONGEST_SLEEP_MS;
      await this.#look().catch((error) => this.#failed("see which checks are due", error));
      // Being woken means that the time to look has moved, so sleep again until that time.
      while (!signal.aborted) {
        this.#wake = new AbortController();
        await pause(Math.min(this.#lookAt - Date.now(), LONGEST_SLEEP_MS), this.#wake.signal);
        if (!this.#wake.signal.aborted) break;
      }
    }
  }

  /** Call it when a result has been stored. A pass of a healthy check only sets the timer for its next run. */
  noteResult(check: Check, before: CheckState, after: CheckState): void {
    const isHealthy = !isFailing(before) && !isFailing(after) && before.outageSince === null;
    this.#lookBy(isHealthy && !this.#reportWaits ? dueAt(check, after, this.timetable) : 0);
  }

  /** Asks for these checks, whether or not they are due. Rejects if the engine cannot be reached. */
  async request(ids: readonly string[], at: number): Promise<void> {
    if (ids.length === 0) return;
    await this.#needs.states.noteRequest(ids, at);
    await this.#start(ids, at);
  }

  /** Asks for the checks that are due and that nobody has asked for yet, and returns their ids. */
  async requestDue(): Promise<string[]> {
    const tracked = await this.#needs.states.all();
    const now = Date.now();
    const ids = await this.#claim(tracked, new Set(), now);
    await this.#start(ids, now);
    return ids;
  }

  async #look(): Promise<void> {
    const { states, reporter, log } = this.#needs;
    const reported = await reporter.read();
    const tracked = await states.all();
    // Checks must go on running even if nothing can be reported.
    const outcome = await reporter.report(reported, tracked).catch((error) => this.#failed("report the checks", error));
    this.#reportWaits = outcome?.waits ?? false;
    const now = Date.now();
    if (this.#reportWaits) this.#lookBy(now + WAITING_SLEEP_MS);
    const ids = await this.#claim(tracked, outcome?.wanted ?? new Set(), now);
    detach(log, "ask for the checks that are due", this.#start(ids, now));
  }

  /** Takes on the checks that are due or `wanted`, and sets the timer for the rest. */
  async #claim(tracked: readonly Tracked[], wanted: ReadonlySet<string>, now: number): Promise<string[]> {
    const due: Tracked[] = [];
    for (const each of tracked) {
      const { check, state, askedAt, isRunning } = each;
      const next = wanted.has(check.id) ? now : dueAt(check, state, this.timetable);
      const at = isRunning ? askedAt + this.#lostAfterMs(check) : next;
      if (at <= now) due.push(each);
      this.#lookBy(at <= now ? now + this.#lostAfterMs(check) : at);
    }
    return due.length > 0 ? this.#needs.states.claim(due, now) : [];
  }

  #lostAfterMs({ timeoutMs }: Check): number {
    return timeoutMs + Math.min(LOST_AFTER_MS, this.#needs.config.heartbeat.graceMs / 2);
  }

  /**
   * Built-in checks only read the store, so they run here: through the engine they would be three quarters of an idle
   * gateway's executions. With a cap on background work all checks do, since one that hangs would keep a slot there.
   */
  async #start(ids: readonly string[], at: number): Promise<void> {
    const { runHere, send, config, log } = this.#needs;
    const runsHere = (id: string): boolean => config.lanes.background !== undefined || isBuiltIn({ id });
    for (const id of ids.filter(runsHere)) {
      const run = this.#running.run(id, () => runHere(id, at));
      detach(log, `run the check ${id}`, run);
    }
    const requests = ids.filter((id) => !runsHere(id)).map((id) => checkRequest(id, at));
    if (requests.length > 0) await send(requests);
  }

  #lookBy(time: number): void {
    if (time >= this.#lookAt) return;
    this.#lookAt = time;
    this.#wake.abort();
  }

  #failed(what: string, error: unknown): undefined {
    // The watchdog says when the store is down.
    if (!(error instanceof StoreError)) this.#needs.log.warn(`Could not ${what}: ${messageOf(error)}`);
    this.#lookBy(Date.now() + AFTER_ERROR_MS);
  }
}
