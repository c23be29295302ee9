import type { JournalReporter } from "../telemetry/journal.ts";
import { detach, type Logger } from "../telemetry/log.ts";
import type { Metrics } from "../telemetry/metrics.ts";
import type { Chats } from "./chats.ts";
import type { FailedDeliveries } from "./delivery/failed-deliveries.ts";
import type { DailyUsage } from "./turns/usage.ts";

interface Needs {
  journal: JournalReporter;
  metrics: Metrics;
  usage: DailyUsage;
  failedDeliveries: FailedDeliveries;
  log: Logger;
}

/** Reports each decision to the log, the metrics, the day's usage and the list of failed deliveries. */
export function reportDecisions(chats: Chats, { journal, metrics, usage, failedDeliveries, log }: Needs): void {
  chats.onDecided(({ chatId, input, effects }) => {
    if ("spent" in input && input.spent?.length) {
      for (const call of input.spent) metrics.spend(call);
      detach(log, "count tokens", usage.add(input.spent));
    }
    for (const effect of effects) {
      if (effect.type === "journal") journal.report(chatId, effect.entry, effect.trace);
      if (effect.type === "undelivered")
        detach(log, "record a failed delivery", failedDeliveries.add(chatId, effect.reason));
    }
  });
}
