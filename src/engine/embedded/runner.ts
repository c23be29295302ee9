/** Drives runs through the SDK's call protocol, in memory. The store and the sweeper make up for a restart. */
import { AsyncResource } from "node:async_hooks";
import { randomUUID } from "node:crypto";
import { Cron } from "croner";
import type { Logger } from "../../telemetry/log.ts";
import { KeyedQueue } from "../../util/keyed-queue.ts";
import { pause } from "../../util/time.ts";
import { sdkRequest } from "../engine.ts";
import type { Definition, Event } from "./definitions.ts";

const CRON_EVENT = "inngest/scheduled.timer";
const REMEMBERED_EVENT_IDS = 10_000;
const RETRY_AFTER_MS = 1000;

interface Run {
  id: string;
  definition: Definition;
  event: Event;
  /** The results so far, by step id. */
  steps: Record<string, { data: unknown } | { error: unknown }>;
  attempt: number;
  cancelled: boolean;
}

export interface Operation {
  id: string;
  op: string;
  data?: unknown;
  error?: unknown;
}

export class Runner {
  readonly #definitions: readonly Definition[];
  readonly #call: (request: Request) => Promise<Response>;
  readonly #log: Logger;
  readonly #runs = new Map<string, Run>();
  readonly #seen = new Set<string>();
  readonly #steps = new KeyedQueue();
  readonly #timers: Cron[];
  /**
   * A run starts in the runner's async context, never in that of its event's sender. The SDK keeps a whole run in its
   * context, so each run of a busy chat would otherwise hold on to the one before it, without end.
   */
  readonly #start = AsyncResource.bind((definition: Definition, event: Event) => void this.#execute(definition, event));
  #stopped = false;

  constructor(definitions: readonly Definition[], call: (request: Request) => Promise<Response>, log: Logger) {
    this.#definitions = definitions;
    this.#call = call;
    this.#log = log;
    this.#timers = definitions.flatMap((definition) =>
      definition.triggers.flatMap((trigger) => ("cron" in trigger ? this.#startTimer(definition, trigger.cron) : [])),
    );
  }

  /** As on the server, the event's time is the minute that was due, so it is the same in every process. */
  #startTimer(definition: Definition, cron: string): Cron {
    const [timezone, ...fields] = cron.slice("TZ=".length).split(" ");
    return new Cron(fields.join(" "), { timezone, unref: true }, () => {
      const event = { id: randomUUID(), name: CRON_EVENT, data: { cron }, ts: new Date().setSeconds(0, 0) };
      this.#start(definition, event);
    });
  }

  receive(event: Event): void {
    for (const run of this.#runs.values()) {
      const scope = { event: run.event, async: event };
      run.cancelled ||= run.definition.cancel.some((rule) => rule.event === event.name && rule.if(scope) === true);
    }
    if (this.#seen.has(event.id)) return;
    this.#seen.add(event.id);
    for (const oldest of this.#seen) {
      if (this.#seen.size <= REMEMBERED_EVENT_IDS) break;
      this.#seen.delete(oldest);
    }
    for (const definition of this.#definitions) {
      const triggered = definition.triggers.some(
        (trigger) =>
          "event" in trigger && trigger.event === event.name && (trigger.expression?.({ event }) ?? true) === true,
      );
      if (triggered) this.#start(definition, event);
    }
  }

  stop(): void {
    this.#stopped = true;
    for (const timer of this.#timers) timer.stop();
  }

  /** The SDK reports each step and goes on to the next within one request. False tells it to stop instead. */
  checkpoint(runId: string, done: readonly Operation[]): boolean {
    const run = this.#runs.get(runId);
    if (!run || run.cancelled || this.#stopped) return false;
    for (const { id, data = null } of done) run.steps[id] = { data };
    return true;
  }

  /** A run is one request, unless a step fails. */
  async #execute(definition: Definition, event: Event): Promise<void> {
    const run: Run = { id: randomUUID(), definition, event, steps: {}, attempt: 0, cancelled: false };
    const { attempts: retries } = definition.steps.step.retries;
    this.#runs.set(run.id, run);
    try {
      for (;;) {
        const response = await this.#inLine(run, () => this.#request(run));
        if (!response || response.status === 200 || run.cancelled || this.#stopped) return;
        const body: unknown = await response.json();
        const [step, ...parallel] = response.status === 206 ? (body as Operation[]) : [];
        if (step?.op === "RunComplete") return;
        if (parallel.length > 0 || (step && !["StepRun", "StepError", "StepFailed"].includes(step.op))) {
          throw new Error("The embedded runner supports only step.run, one step at a time.");
        }
        const failed = step?.op !== "StepRun";
        if (failed && run.attempt < retries && response.headers.get("x-inngest-no-retry") !== "true") {
          run.attempt += 1;
          await pause(RETRY_AFTER_MS);
          continue;
        }
        if (!step) throw body;
        run.steps[step.id] = failed ? { error: step.error } : { data: step.data };
        run.attempt = 0;
      }
    } catch (error) {
      this.#log.error({ runId: run.id, err: error }, `A run of ${run.definition.id} failed`);
    } finally {
      this.#runs.delete(run.id);
    }
  }

  /** As on the server, concurrency counts requests, and cancellation takes effect between steps. */
  #inLine(run: Run, request: () => Promise<Response>): Promise<Response | undefined> {
    const unlessCancelled = async (): Promise<Response | undefined> =>
      run.cancelled || this.#stopped ? undefined : request();
    const limit = run.definition.concurrency?.[0];
    return limit
      ? this.#steps.run(`${run.definition.id} ${limit.key({ event: run.event })}`, unlessCancelled)
      : unlessCancelled();
  }

  #request({ id, definition, event, steps, attempt }: Run): Promise<Response> {
    const { runtime, retries } = definition.steps.step;
    const done = Object.keys(steps);
    const ctx = {
      run_id: id,
      // Without these two, the SDK makes no checkpoints.
      fn_id: definition.id,
      qi_id: id,
      attempt,
      max_attempts: retries.attempts + 1,
      stack: { stack: done, current: done.length },
    };
    const body = JSON.stringify({ event, events: [event], steps, ctx });
    return this.#call(sdkRequest(runtime.url, "POST", body));
  }
}
