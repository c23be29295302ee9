import type { Inngest, InngestFunction } from "inngest";
import type { Checks } from "../src/checks/checks.ts";
import { guarded } from "../src/engine/guarded.ts";
import { CHECK_REQUESTED, checkData } from "../src/engine/watch-events.ts";
import { parseInput } from "../src/util/wire.ts";

/** Each check gets its own run, so one that hangs delays no other. A check that fails is not retried. */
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
      const id = (): string => parseInput(checkData, event.data).checkId;
      const probe = guarded(() => checks.probe(id(), event.ts));
      const result = await step.run("probe", probe);
      if (!result) return { outcome: "already checked" };

      const record = guarded(() => checks.record(id(), event.ts, result));
      const announce = guarded(() => checks.announce(id()));
      if (await step.run("record", record)) await step.run("announce", announce);
      return { outcome: result.ok ? "passed" : "failed", summary: result.summary };
    },
  );
}
