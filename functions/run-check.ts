import type { Inngest, InngestFunction } from "inngest";
import type { Checks } from "../src/checks/checks.ts";
import { guarded } from "../src/engine/guarded.ts";
import { CHECK_REQUESTED, checkData } from "../src/engine/watch-events.ts";
import { parseInput } from "../src/util/wire.ts";

/**
 * Each check gets its own run, so one that hangs delays no other. One step both runs the check and stores its result:
 * anyone can read and forge what passes between steps on a server that has no login.
 */
export function runCheck(inngest: Inngest, checks: Checks): InngestFunction.Like {
  return inngest.createFunction(
    {
      id: "run-check",
      name: "Run a check",
      triggers: [{ event: CHECK_REQUESTED }],
      concurrency: [{ scope: "fn", key: "event.data.checkId", limit: 1 }],
      retries: 2,
    },
    async ({ event, step }) => {
      const run = guarded(() => checks.run(parseInput(checkData, event.data).checkId, event.ts), { checksEvent: true });
      return { outcome: await step.run("run the check", run) };
    },
  );
}
