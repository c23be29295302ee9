import type { Inngest, InngestFunction } from "inngest";
import { COMPACTION_REQUESTED, compactionData } from "../src/engine/events.ts";
import { guarded } from "../src/engine/guarded.ts";
import type { Trust } from "../src/engine/trust.ts";
import { compact } from "../src/gateway/turns/compaction.ts";
import { parseInput } from "../src/util/wire.ts";

/** Summarizes the old part of a long conversation while its turns go on. One chat at a time, to limit model load. */
export function compactChat(
  inngest: Inngest,
  needs: Parameters<typeof compact>[0],
  trust: Trust,
): InngestFunction.Like {
  return inngest.createFunction(
    {
      id: "compact-chat",
      name: "Summarize a long chat",
      triggers: [{ event: COMPACTION_REQUESTED }],
      concurrency: [{ scope: "fn", key: "event.name", limit: 1 }],
      retries: 0,
    },
    ({ event, step }) => {
      const summarize = async (): ReturnType<typeof compact> => {
        const { summarized, problem } = await compact(needs, parseInput(compactionData, event.data).chatId);
        // A model's error can quote the conversation.
        return { summarized, problem: problem && trust.hidesText ? "the model failed" : problem };
      };
      return step.run("summarize", guarded(summarize));
    },
  );
}
