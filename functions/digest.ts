import type { Inngest, InngestFunction } from "inngest";
import { digestCron, type LastRuns } from "../src/checks/last-runs.ts";
import type { WatchSettings } from "../src/checks/settings.ts";
import { guarded } from "../src/engine/guarded.ts";
import { DIGEST_REQUESTED } from "../src/engine/watch-events.ts";
import type { Intake } from "../src/gateway/admission/intake.ts";
import { cronTrigger } from "../src/util/cron.ts";

/** Sends each chat one event that lists what was held during quiet hours, if anything was. */
export function digest(
  inngest: Inngest,
  config: WatchSettings,
  intake: Intake,
  lastRuns: LastRuns,
): InngestFunction.Like {
  return inngest.createFunction(
    {
      id: "digest",
      name: "Send the digest",
      triggers: [cronTrigger(digestCron(config), config.timeZone), { event: DIGEST_REQUESTED }],
      retries: 2,
    },
    async ({ event, step }) => {
      const flush = guarded(() => intake.digest());
      const chats = await step.run("flush what was held", flush);
      const record = guarded(() => lastRuns.record("digest", event.ts));
      await step.run("note the digest", record);
      return { chats };
    },
  );
}
