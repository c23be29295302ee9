import type { Inngest, InngestFunction } from "inngest";
import type { Checks } from "../src/checks/checks.ts";
import type { LastRuns } from "../src/checks/last-runs.ts";
import type { WatchSettings } from "../src/checks/settings.ts";
import { guarded } from "../src/engine/guarded.ts";
import { checkRequest, HEARTBEAT_REQUESTED, heartbeatData } from "../src/engine/watch-events.ts";
import { cronTrigger } from "../src/util/cron.ts";
import { parseInput } from "../src/util/wire.ts";

/** Asks for a run of each check. The cron trigger skips checks that have their own cron; a request includes them. */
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
      const begin = async (): Promise<string[]> => {
        const named = parseInput(heartbeatData, event.data ?? {}).checks?.map((id) => checks.named(id));
        await lastRuns.record("heartbeat", event.ts);
        const due = named ?? checks.all.filter(({ cron }) => !cron || event.name === HEARTBEAT_REQUESTED);
        return due.map(({ id }) => id);
      };
      const due = await step.run("note the beat", guarded(begin));
      const requests = due.map((id) => checkRequest(id, event.ts));
      if (requests.length > 0) await step.sendEvent("request the checks", requests);
      return { checks: due };
    },
  );
}

/** A function for each check that has a cron of its own, since Inngest allows one function only ten triggers. */
export function ownHeartbeats(inngest: Inngest, config: WatchSettings, checks: Checks): InngestFunction.Like[] {
  return checks.all.flatMap(({ id, cron }) => {
    if (!cron) return [];
    return inngest.createFunction(
      {
        id: `heartbeat-${id}`,
        name: `Heartbeat for ${id}`,
        triggers: [cronTrigger(cron, config.timeZone)],
        retries: 2,
      },
      ({ event, step }) => step.sendEvent("request the check", checkRequest(id, event.ts)),
    );
  });
}
