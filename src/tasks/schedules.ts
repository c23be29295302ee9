/**
 * Prompts that run at set times. The times live in the store and not in Inngest's cron, which cannot be added to while
 * the gateway runs and forgets a time that it was down for. A prompt that is due becomes a task, which Inngest runs.
 */

import { ownerOf } from "../agent/tools/declared.ts";
import type { People } from "../channels/shared/people.ts";
import type { Actor } from "../queue/authority/permit.ts";
import { namesakeOf } from "../queue/authority/provenance.ts";
import type { Mandate } from "../queue/records.ts";
import { Collection } from "../store/collection.ts";
import type { Incarnation, Store } from "../store/store.ts";
import type { Logger } from "../telemetry/log.ts";
import { formatTime, nextRun } from "../util/cron.ts";
import { InputError, messageOf } from "../util/errors.ts";
import { hash } from "../util/hash.ts";
import { formatDuration, preview } from "../util/text.ts";
import { pause } from "../util/time.ts";
import type { ScheduleSettings } from "./settings.ts";
import type { Tasks } from "./tasks.ts";

const MAX_PER_CHAT = 20;
/** How often the store is read for schedules that another process added, in case that process has died. */
const LOOK_AGAIN_MS = 15_000;
const RETRY_MS = 2000;
const LATE_MS = 60_000;
/** Another process, whose clock is this much ahead, may already have fired the next time. */
const CLOCK_SKEW_MS = 30_000;
/** The key under which the config file's schedules are stored. No chat id looks like it. */
const CONFIG = "config";

export interface Schedule {
  id: string;
  chatId: string;
  prompt: string;
  /** Null for a one-off. */
  cron: string | null;
  timeZone: string;
  nextAt: number;
  /** What it inherits from the turn that made it. */
  mandate?: Mandate;
  /** The task of its last run. */
  taskId?: string;
}

export interface ScheduleStatus extends Schedule {
  origin: "config" | "agent";
}

export class Schedules {
  readonly #store: Store;
  readonly #tasks: Tasks;
  readonly #people: People;
  readonly #log: Logger;
  /** One list for each chat, so that a single write both adds a schedule and checks the chat's limit. */
  readonly #lists: Collection<Schedule[]>;
  #changed = new AbortController();

  constructor(store: Store, tasks: Tasks, people: People, log: Logger) {
    this.#store = store;
    this.#people = people;
    this.#tasks = tasks;
    this.#log = log;
    this.#lists = new Collection(store, "schedules");
  }

  /** Stores the config's schedules. An unchanged one keeps its `nextAt`, so a run missed while down is still made. */
  async adoptConfig(config: { schedules: ScheduleSettings; notify: string; timeZone: string }): Promise<void> {
    const now = Date.now();
    await this.#change(CONFIG, (stored) =>
      config.schedules.map(({ id, cron, prompt, chatId = config.notify, timeZone = config.timeZone }) => {
        const same = stored.find((old) => old.id === id && old.cron === cron && old.timeZone === timeZone);
        const nextAt = same?.nextAt ?? nextRun(cron, timeZone, now);
        return { id, chatId, prompt, cron, timeZone, nextAt, taskId: same?.taskId };
      }),
    );
  }

  /** Returns the stored schedule. If the chat has one with this id, or this prompt and time, nothing is added. */
  async add(schedule: Schedule): Promise<Schedule> {
    const isSame = ({ id, prompt, cron, nextAt }: Schedule): boolean =>
      id === schedule.id || (prompt === schedule.prompt && cron === schedule.cron && nextAt === schedule.nextAt);
    const append = (list: Schedule[]): Schedule[] => {
      if (list.some(isSame)) return list;
      if (list.length < MAX_PER_CHAT) return [...list, schedule];
      throw new InputError(`This chat has ${MAX_PER_CHAT} schedules, which is the limit. Cancel one first.`);
    };
    const owner = ownerOf({ chatId: schedule.chatId, incarnation: schedule.mandate?.incarnation });
    const list = await this.#change(schedule.chatId, append, owner);
    this.#changed.abort();
    return list.find(isSame) ?? schedule;
  }

  /** Removes one of the chat's schedules, and stops its task if that is running. Returns whether it existed. */
  async cancel(chatId: string, id: string): Promise<boolean> {
    const found = (await this.#lists.get(chatId))?.find((schedule) => schedule.id === id);
    if (!found) return false;
    await this.#change(chatId, (list) => list.filter((schedule) => schedule.id !== id));
    if (found.taskId) await this.#tasks.cancel(taskName(found), found.taskId);
    return true;
  }

  /** Removes every schedule that a person made, and returns how many there were. */
  async revoke(actor: Actor): Promise<number> {
    const all = await this.status();
    const mandates = await Promise.all(all.map((one) => this.#mandateOf(one)));
    const theirs = all.filter((_, index) => mandates[index]?.actors.includes(actor));
    for (const { chatId, id } of theirs) await this.cancel(chatId, id);
    return theirs.length;
  }

  async of(chatId: string): Promise<ScheduleStatus[]> {
    return (await this.status()).filter((schedule) => schedule.chatId === chatId);
  }

  /** Soonest first. */
  async status(): Promise<ScheduleStatus[]> {
    const all = (await this.#lists.entries()).flatMap(([owner, list]) =>
      list.map((schedule): ScheduleStatus => ({ ...schedule, origin: owner === CONFIG ? "config" : "agent" })),
    );
    return all.sort((a, b) => a.nextAt - b.nextAt);
  }

  /** Every process runs this. A task is keyed by its due time, so two that fire it start it once. */
  async run(signal: AbortSignal): Promise<void> {
    signal.addEventListener("abort", () => this.#changed.abort());
    let failing = false;
    while (!signal.aborted) {
      this.#changed = new AbortController();
      let waitMs = RETRY_MS;
      try {
        const schedules = await this.status();
        for (const schedule of schedules)
          await (schedule.nextAt <= Date.now() ? this.#fire(schedule) : this.#mendTime(schedule));
        waitMs = Math.min(LOOK_AGAIN_MS, (schedules[0]?.nextAt ?? Number.POSITIVE_INFINITY) - Date.now());
        failing = false;
      } catch (error) {
        if (!failing) this.#log.warn(`Schedules cannot run for now: ${messageOf(error)}`);
        failing = true;
      }
      await pause(waitMs, this.#changed.signal);
    }
  }

  /** After a run with the clock ahead, the stored time is later than the next one that the cron gives. */
  async #mendTime({ origin, id, chatId, cron, timeZone, nextAt }: ScheduleStatus): Promise<void> {
    const right = cron ? nextRun(cron, timeZone, Date.now() + CLOCK_SKEW_MS) : nextAt;
    if (right >= nextAt) return;
    await this.#change(origin === "config" ? CONFIG : chatId, (list) =>
      list.map((stored) => (stored.id === id && stored.nextAt === nextAt ? { ...stored, nextAt: right } : stored)),
    );
  }

  async #fire(status: ScheduleStatus): Promise<void> {
    const { origin, ...schedule } = status;
    const { id, chatId, cron, timeZone, nextAt } = schedule;
    const [name, mandate, now] = [taskName(schedule), await this.#mandateOf(status), Date.now()];
    // Skip this time if the last task is still open, so that tasks do not pile up while the engine is down.
    const isBusy = schedule.taskId !== undefined && (await this.#tasks.isOpen(name, schedule.taskId));
    // Someone who has been taken off an allow list is not told, though their schedule waits in case they return.
    const letIn = await Promise.all((schedule.mandate?.actors ?? []).map((actor) => this.#people.isLetIn(actor)));
    if (!isBusy && letIn.every(Boolean)) {
      const [title, prompt] = [preview(schedule.prompt), promptFor(schedule, now)];
      const key = `${id} ${cron ? nextAt : "once"}`;
      schedule.taskId = await this.#tasks.start({
        name,
        key,
        kind: "schedule",
        title,
        prompt,
        reportTo: chatId,
        mandate,
      });
    }
    // The next time is counted from now, so that after any length of downtime only one late run is made.
    const following = cron ? [{ ...schedule, nextAt: nextRun(cron, timeZone, now) }] : [];
    await this.#change(origin === "config" ? CONFIG : chatId, (list) =>
      list.flatMap((stored) => (stored.id === id && stored.nextAt === nextAt ? following : [stored])),
    );
  }

  /** Format 1 did not record who made a schedule, so it counts as made by the person whose chat it is in. */
  async #mandateOf({ mandate, origin, chatId }: ScheduleStatus): Promise<Mandate | undefined> {
    if (mandate || origin === "config") return mandate;
    const { owner } = (await this.#store.load(chatId)).state;
    return { actors: [owner ?? namesakeOf(chatId)], outside: ["unmarked"] };
  }

  async #change(owner: string, change: (list: Schedule[]) => Schedule[], guard?: Incarnation): Promise<Schedule[]> {
    const stored = await this.#lists.update(
      owner,
      (list = []) => {
        const next = change(list);
        return next.length > 0 ? next : undefined;
      },
      guard,
    );
    return stored ?? [];
  }
}

/**
 * Tasks of one name run one at a time. So a chat takes two of the lane's slots at most, and leaves the rest to others;
 * and its reminders do not wait for its recurring jobs.
 */
function taskName({ chatId, cron }: Schedule): string {
  return `${cron ? "jobs" : "reminders"}.${hash(chatId)}`;
}

function promptFor({ prompt, nextAt, timeZone }: Schedule, now: number): string {
  if (now - nextAt < LATE_MS) return prompt;
  return `${prompt}\n\n(This was due at ${formatTime(nextAt, timeZone)}, and runs ${formatDuration(now - nextAt)} late.)`;
}
