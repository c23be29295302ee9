/** Prometheus metrics. No label names a chat, so the number of series does not grow with use. */
import { Counter, Gauge, Histogram, Registry } from "prom-client";
import type { JournalEntry } from "../queue/journal.ts";
import { PRIORITIES, type Priority } from "../queue/priority.ts";
import type { Spent } from "../queue/protocol.ts";

export interface QueueFigures {
  depth: Record<Priority, number>;
  lanes: Record<string, { running: number; waiting: number }>;
}

export interface Figures {
  healthy: boolean;
  /** Missing while the store is down. */
  queue?: QueueFigures;
}

/** Counters are this process's own; gauges are the whole store's. */
export class Metrics {
  readonly #registry = new Registry();
  readonly #fates = this.#counter("messages", "Messages that got their fate.", ["tier", "fate"]);
  readonly #supersessions = this.#counter("supersessions", "Messages whose turn was superseded.", []);
  readonly #preemptions = this.#counter("preemptions", "Events whose turn was pre-empted.", []);
  readonly #tokens = this.#counter("tokens", "Tokens that model calls took.", ["tier", "model", "direction"]);
  readonly #cacheReads = this.#counter("cache_read_tokens", "Input tokens that came from a cache.", ["tier", "model"]);
  readonly #deliveries = this.#counter("deliveries", "Attempts to send a chunk.", ["channel", "result"]);
  readonly #healthy = new Gauge(this.#define("healthy", "1 while people can be answered and alerted.", []));
  readonly #depth = new Gauge(this.#define("queue_depth", "Messages that wait.", ["tier"]));
  readonly #lanes = new Gauge(this.#define("lane_chats", "Chats that hold or wait for a slot.", ["lane", "status"]));
  readonly #waits = new Histogram({
    ...this.#define("wait_seconds", "From a message's acceptance to the start of a turn for it.", ["tier"]),
    buckets: [0.01, 0.05, 0.25, 1, 2, 5, 15, 60, 300],
  });
  readonly #lag = new Histogram({
    ...this.#define("event_loop_lag_seconds", "How late a timer ran, for which all chats were held up.", []),
    buckets: [0.01, 0.05, 0.1, 0.25, 1, 5],
  });
  readonly #stalls = this.#counter("stalls", "Lags of over 100 ms, by your code that was running.", ["during"]);

  constructor() {
    for (const tier of PRIORITIES) this.#waits.zero({ tier });
  }

  count({ type, priority: tier, fate, waitMs }: JournalEntry): void {
    if (fate) this.#fates.inc({ tier, fate });
    if (type === "message.started") this.#waits.observe({ tier }, waitMs / 1000);
    if (type === "message.superseded") this.#supersessions.inc();
    if (type === "message.preempted") this.#preemptions.inc();
  }

  spend({ item, model, inputTokens, outputTokens, cacheReadTokens }: Spent): void {
    const tier = item?.priority ?? "P3";
    this.#tokens.inc({ tier, model, direction: "input" }, inputTokens);
    this.#tokens.inc({ tier, model, direction: "output" }, outputTokens);
    if (cacheReadTokens) this.#cacheReads.inc({ tier, model }, cacheReadTokens);
  }

  delivery(channel: string, result: "sent" | "temporary" | "permanent"): void {
    this.#deliveries.inc({ channel, result });
  }

  lag(ms: number): void {
    this.#lag.observe(ms / 1000);
  }

  stall(during: string): void {
    this.#stalls.inc({ during });
  }

  render({ healthy, queue }: Figures): Promise<string> {
    this.#healthy.set(Number(healthy));
    this.#depth.reset();
    this.#lanes.reset();
    for (const [tier, count] of Object.entries(queue?.depth ?? {})) this.#depth.set({ tier }, count);
    for (const [lane, chats] of Object.entries(queue?.lanes ?? {})) {
      for (const status of ["running", "waiting"] as const) this.#lanes.set({ lane, status }, chats[status]);
    }
    return this.#registry.metrics();
  }

  #counter(name: string, help: string, labelNames: string[]): Counter {
    return new Counter(this.#define(`${name}_total`, help, labelNames));
  }

  #define(
    name: string,
    help: string,
    labelNames: string[],
  ): { name: string; help: string; labelNames: string[]; registers: Registry[] } {
    return { name: `usher_${name}`, help, labelNames, registers: [this.#registry] };
  }
}
