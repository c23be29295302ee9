import { metrics, trace } from "@opentelemetry/api";
import type { JournalEntry } from "../queue/records.ts";
import type { Logger } from "./log.ts";

/** Reports each committed journal entry to OpenTelemetry and the log, and counts it for the status. */
export class JournalReporter {
  /** By entry type, since this process started. */
  readonly counts: Record<string, number> = {};
  readonly #log: Logger;
  readonly #slowWaitMs: number;
  readonly #tracer = trace.getTracer("usher");
  readonly #meter = metrics.getMeter("usher");
  readonly #entries = this.#meter.createCounter("usher.messages", { description: "What happened to messages" });
  readonly #waits = this.#meter.createHistogram("usher.wait", { description: "From acceptance to turn", unit: "ms" });

  constructor(log: Logger, slowWaitMs: number) {
    this.#log = log;
    this.#slowWaitMs = slowWaitMs;
  }

  report(chatId: string, entry: JournalEntry): void {
    const { type, messageId, priority, waitMs, fate, reason } = entry;
    this.counts[type] = (this.counts[type] ?? 0) + 1;
    this.#entries.add(1, { type, priority });
    const attributes = { "chat.id": chatId, "message.id": messageId, priority, wait_ms: waitMs };
    this.#tracer.startSpan(type, { attributes }).end();

    const fields = { chatId, messageId, priority, waitMs, reason };
    if (type === "message.started") {
      this.#waits.record(waitMs, { priority });
      if (waitMs > this.#slowWaitMs) this.#log.info(fields, `queued for ${waitMs}ms`);
    }
    const troubled = fate === "failed" || fate === "expired" || fate === "dropped";
    const notable = fate !== undefined && (priority === "P0" || fate === "notified");
    this.#log[troubled ? "warn" : notable ? "info" : "debug"](fields, type);
  }
}
