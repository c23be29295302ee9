/**
 * Prompts that run at set times. The times live in the store and not in Inngest's cron, which cannot be added to while
 * the gateway runs and forgets a time that it was down for. A prompt that is due becomes a task, which Inngest runs.
 */
import { Collection } from "../store/collection.ts";
import type { Store } from "../store/store.ts";
import type { Logger } from "../telemetry/log.ts";
import { formatTime, nextRun } from "../util/cron.ts";
import { InputError, messageOf } from "../util/errors.ts";
import { formatDuration, preview } from "../util/text.ts";
import { pause } from "../util/time.ts";
import type { ScheduleSettings } from "./settings.ts";
import type { Tasks } from "./tasks.ts";

const MAX_PER_CHAT = 20;
/** How late a schedule can be when the process that made it is gone. */
const LOOK_AGAIN_MS = 15_000;
const RETRY_MS = 2000;
const LATE_MS = 60_000;
/** The owner of the config file's schedules. No chat id looks like it. */
const CONFIG = "config";

export interface Schedule {
  id: string;
  chatId: string;
  prompt: string;
  /** Null for a one-off. */
  cron: string | null;
  timeZone: string;
  nextAt: number;
}

export interface ScheduleStatus extends Schedule {
  origin: "config" | "agent";
}

export class Schedules {
  readonly #tasks: Tasks;
  readonly #log: Logger;
  /** By owner, so that one write both adds a schedule and keeps its chat within the limit. */
  readonly #lists: Collection<Schedule[]>;
  #changed = new AbortController();

  constructor(store: Store, tasks: Tasks, log: Logger) {
    this.#tasks = tasks;
    this.#log = log;
    this.#lists = new Collection(store, "schedules");
  }

  /** An entry whose times are unchanged keeps its next one, which is how a run missed while down is still made. */
  async adoptConfig(config: { schedules: ScheduleSettings; notify: string; timeZone: string }): Promise<void> {
    const now = Date.now();
    await this.#change(CONFIG, (stored) =>
      config.schedules.map(({ id, cron, prompt, chatId = config.notify, timeZone = config.timeZone }) => {
        const same = stored.find((old) => old.id === id && old.cron === cron && old.timeZone === timeZone);
        return { id, chatId, prompt, cron, timeZone, nextAt: same?.nextAt ?? nextRun(cron, timeZone, now) };
      }),
    );
  }

  /** Adding an id again changes nothing, and nor does the same prompt for the same time. Returns what is stored. */
  async add(schedule: Schedule): Promise<Schedule> {
    const isIt = ({ id, prompt, cron, nextAt }: Schedule): boolean =>
      id === schedule.id || (prompt === schedule.prompt && cron === schedule.cron && nextAt === schedule.nextAt);
    const list = await this.#change(schedule.chatId, (list) => {
      if (list.some(isIt)) return list;
      if (list.length < MAX_PER_CHAT) return [...list, schedule];
      throw new InputError(`This chat has ${MAX_PER_CHAT} schedules, which is the limit. Cancel one first.`);
    });
    this.#changed.abort();
    return list.find(isIt) ?? schedule;
  }

  /** Removes one of the chat's own, stops its run if there is one, and says whether it was there. */
  async cancel(chatId: string, id: string): Promise<boolean> {
    if (!(await this.#lists.get(chatId))?.some((schedule) => schedule.id === id)) return false;
    await this.#change(chatId, (list) => list.filter((schedule) => schedule.id !== id));
    await this.#tasks.cancel(taskName(id));
    return true;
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
        for (const schedule of schedules) if (schedule.nextAt <= Date.now()) await this.#fire(schedule);
        waitMs = Math.min(LOOK_AGAIN_MS, (schedules[0]?.nextAt ?? Number.POSITIVE_INFINITY) - Date.now());
        failing = false;
      } catch (error) {
        if (!failing) this.#log.warn(`Schedules cannot run for now: ${messageOf(error)}`);
        failing = true;
      }
      await pause(waitMs, this.#changed.signal);
    }
  }

  async #fire({ origin, ...schedule }: ScheduleStatus): Promise<void> {
    const tasks = this.#tasks;
    const { id, chatId, cron, timeZone, nextAt } = schedule;
    const name = taskName(id);
    const now = Date.now();
    // While the engine is down or the last run is slow, times are skipped and do not pile up.
    if ((await tasks.open(name)).length === 0) {
      const [title, prompt] = [preview(schedule.prompt), promptFor(schedule, now)];
      await tasks.start({
        name,
        key: cron ? String(nextAt) : "once",
        kind: "schedule",
        title,
        prompt,
        reportTo: chatId,
      });
    }
    // Counted from now, so that any amount of downtime costs one late run.
    const following = cron ? [{ ...schedule, nextAt: nextRun(cron, timeZone, now) }] : [];
    await this.#change(origin === "config" ? CONFIG : chatId, (list) =>
      list.flatMap((stored) => (stored.id === id && stored.nextAt === nextAt ? following : [stored])),
    );
  }

  async #change(owner: string, change: (list: Schedule[]) => Schedule[]): Promise<Schedule[]> {
    const stored = await this.#lists.update(owner, (list = []) => {
      const next = change(list);
      return next.length > 0 ? next : undefined;
    });
    return stored ?? [];
  }
}

function taskName(id: string): string {
  return `schedule.${id}`;
}

function promptFor({ prompt, nextAt, timeZone }: Schedule, now: number): string {
  if (now - nextAt < LATE_MS) return prompt;
  return `${prompt}\n\n(This was due at ${formatTime(nextAt, timeZone)}, and runs ${formatDuration(now - nextAt)} late.)`;
}
