import type { Inngest, InngestFunction } from "inngest";
import type { Checks } from "../src/checks/checks.ts";
import { eventTime } from "../src/checks/clock.ts";
import type { LastRuns } from "../src/checks/last-runs.ts";
import type { WatchSettings } from "../src/checks/settings.ts";
import { guarded } from "../src/engine/guarded.ts";
import { HEARTBEAT_REQUESTED, heartbeatData } from "../src/engine/watch-events.ts";
import { cronTrigger } from "../src/util/cron.ts";
import { parseInput } from "../src/util/wire.ts";

/** Shows the watchdog that the engine works. Its cron asks for the checks that are due; a request, for all or some. */
export function heartbeat(
  inngest: Inngest,
  config: WatchSettings,
  checks: Checks,
  lastRuns: LastRuns,
): InngestFunction.Like {
  return inngest.createFunction(
    {
      id: "heartbeat",
      name: "Heartbeat",
      triggers: [cronTrigger(config.heartbeat.cron, config.timeZone), { event: HEARTBEAT_REQUESTED }],
      retries: 2,
    },
    async ({ event, step }) => {
      const beat = async (): Promise<string[]> => {
        const named = parseInput(heartbeatData, event.data ?? {}).checks?.map((id) => checks.named(id));
        await lastRuns.record("heartbeat", event.ts);
        if (event.name !== HEARTBEAT_REQUESTED) return checks.scheduler.requestDue();
        const ids = [...new Set(named ?? checks.all)].map(({ id }) => id);
        await checks.scheduler.request(ids, eventTime(event.ts, Date.now()));
        return ids;
      };
      return { checks: await step.run("request the checks", guarded(beat, { checksEvent: true })) };
    },
  );
}
