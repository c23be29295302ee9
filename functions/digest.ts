import type { Inngest, InngestFunction } from "inngest";
import { digestCron } from "../src/checks/last-runs.ts";
import type { Watch } from "../src/checks/watch.ts";
import { guarded } from "../src/engine/guarded.ts";
import { DIGEST_REQUESTED } from "../src/engine/watch-events.ts";
import { cronTrigger } from "../src/util/cron.ts";

/** Gives each chat what quiet hours held, as one event. A chat for which nothing was held hears nothing. */
export function digest(inngest: Inngest, { config, lastRuns, flushDigest }: Watch): InngestFunction.Like {
  return inngest.createFunction(
    {
      id: "digest",
      name: "Send the digest",
      triggers: [cronTrigger(digestCron(config), config.timeZone), { event: DIGEST_REQUESTED }],
      retries: 2,
    },
    async ({ event, step }) => {
      const chats = await step.run("flush what was held", guarded(flushDigest));
      const note = guarded(() => lastRuns.record("digest", event.ts));
      await step.run("note the digest", note);
      return { chats };
    },
  );
}
