import type { Inngest, InngestFunction } from "inngest";
import { digestCron, type LastRuns } from "../src/checks/last-runs.ts";
import type { WatchSettings } from "../src/checks/settings.ts";
import { guarded } from "../src/engine/guarded.ts";
import type { Requests } from "../src/engine/requests.ts";
import { DIGEST_REQUESTED } from "../src/engine/watch-events.ts";
import type { Intake } from "../src/gateway/admission/intake.ts";
import { cronTrigger, nextRun } from "../src/util/cron.ts";

/** How far the engine's clock is believed to be ahead of ours. */
const CLOCK_AHEAD_MS = 30_000;

/** Sends each chat one event that lists what was held during quiet hours, if anything was. */
export function digest(
  inngest: Inngest,
  config: WatchSettings,
  intake: Intake,
  lastRuns: LastRuns,
  requests: Requests,
): InngestFunction.Like {
  const cron = digestCron(config);
  const startedAt = Date.now();

  // A cron's event can be forged too, so the gateway's own clock says whether the digest is due.
  async function flush(): Promise<{ chats: number } | { outcome: string }> {
    const dueAt = nextRun(cron, config.timeZone, (await lastRuns.read()).digest ?? startedAt);
    const isDue = dueAt <= Date.now() + CLOCK_AHEAD_MS;
    if (!(await requests.take(DIGEST_REQUESTED, {})) && !isDue) return { outcome: "not-requested" };
    const chats = await intake.digest();
    await lastRuns.record("digest", isDue ? dueAt : 0);
    return { chats };
  }

  return inngest.createFunction(
    {
      id: "digest",
      name: "Send the digest",
      triggers: [cronTrigger(cron, config.timeZone), { event: DIGEST_REQUESTED }],
      retries: 2,
    },
    ({ step }) => step.run("flush what was held", guarded(flush)),
  );
}
