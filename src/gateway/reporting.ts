import type { JournalEntry } from "../queue/journal.ts";
import { detach, type Logger } from "../telemetry/log.ts";
import type { Metrics } from "../telemetry/metrics.ts";
import { startSpan } from "../telemetry/tracing.ts";
import type { Chats } from "./chats.ts";
import type { FailedDeliveries } from "./delivery/failed-deliveries.ts";
import type { DailyUsage } from "./turns/usage.ts";

interface Needs {
  metrics: Metrics;
  usage: DailyUsage;
  failedDeliveries: FailedDeliveries;
  /** A longer wait for a turn is logged. */
  slowWaitMs: number;
  log: Logger;
}

/** Reports each decision to the trace, the metrics and the log. Returns live counts of journal entries, by type. */
export function reportDecisions(
  chats: Chats,
  { metrics, usage, failedDeliveries, slowWaitMs, log }: Needs,
): Record<string, number> {
  const counts: Record<string, number> = {};
  chats.onDecided(({ chatId, input, effects }) => {
    if ("spent" in input && input.spent?.length) {
      for (const call of input.spent) metrics.spend(call);
      detach(log, "count tokens", usage.add(input.spent));
    }
    for (const effect of effects) {
      if (effect.type === "journal") report(chatId, effect.entry, effect.trace);
      if (effect.type === "undelivered")
        detach(log, "record a failed delivery", failedDeliveries.add(chatId, effect.reason, effect.isAlert));
    }
  });
  return counts;

  function report(chatId: string, entry: JournalEntry, trace: string | undefined): void {
    const { type, messageId, at, priority, waitMs, fate, reason } = entry;
    counts[type] = (counts[type] ?? 0) + 1;
    metrics.count(entry);
    if (fate === "notified" && priority === "P1")
      detach(log, "record that an alert arrived", failedDeliveries.alertArrived(chatId));
    const attributes = { "chat.id": chatId, "message.id": messageId, priority, wait_ms: waitMs };
    startSpan(type, [{ trace }], attributes).end();

    const fields = { chatId, messageId, priority, waitMs, reason };
    if (type === "message.started") {
      startSpan("queue", [{ trace }], attributes, at - waitMs).end(at);
      if (waitMs > slowWaitMs) log.info(fields, `queued for ${waitMs}ms`);
    }
    const troubled = fate === "failed" || fate === "expired" || fate === "dropped";
    const notable = fate !== undefined && (priority === "P0" || fate === "notified");
    log[troubled ? "warn" : notable ? "info" : "debug"](fields, type);
  }
}
