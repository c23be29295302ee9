import type { JournalEntry } from "../queue/records.ts";
import type { Logger } from "./log.ts";
import type { Metrics } from "./metrics.ts";
import { startSpan } from "./tracing.ts";

/** Reports each committed journal entry to the trace, the metrics and the log, and counts it for the status. */
export class JournalReporter {
  /** By entry type, since this process started. */
  readonly counts: Record<string, number> = {};
  readonly #metrics: Metrics;
  readonly #log: Logger;
  readonly #slowWaitMs: number;

  constructor(metrics: Metrics, log: Logger, slowWaitMs: number) {
    this.#metrics = metrics;
    this.#log = log;
    this.#slowWaitMs = slowWaitMs;
  }

  report(chatId: string, entry: JournalEntry, trace: string | undefined): void {
    const { type, messageId, at, priority, waitMs, fate, reason } = entry;
    this.counts[type] = (this.counts[type] ?? 0) + 1;
    this.#metrics.count(entry);
    const attributes = { "chat.id": chatId, "message.id": messageId, priority, wait_ms: waitMs };
    startSpan(type, [{ trace }], attributes).end();

    const fields = { chatId, messageId, priority, waitMs, reason };
    if (type === "message.started") {
      startSpan("queue", [{ trace }], attributes, at - waitMs).end(at);
      if (waitMs > this.#slowWaitMs) this.#log.info(fields, `queued for ${waitMs}ms`);
    }
    const troubled = fate === "failed" || fate === "expired" || fate === "dropped";
    const notable = fate !== undefined && (priority === "P0" || fate === "notified");
    this.#log[troubled ? "warn" : notable ? "info" : "debug"](fields, type);
  }
}
