import type { Inngest, InngestFunction } from "inngest";
import { COMPACTION_REQUESTED, compactionData } from "../src/engine/events.ts";
import { guarded } from "../src/engine/guarded.ts";
import { compact } from "../src/gateway/turns/compaction.ts";
import { parseInput } from "../src/util/wire.ts";

/** Summarizes the old part of a long conversation while its turns go on. One chat at a time, to limit model load. */
export function compactChat(inngest: Inngest, needs: Parameters<typeof compact>[0]): InngestFunction.Like {
  return inngest.createFunction(
    {
      id: "compact-chat",
      name: "Summarize a long chat",
      triggers: [{ event: COMPACTION_REQUESTED }],
      concurrency: [{ scope: "fn", key: "event.name", limit: 1 }],
      retries: 0,
    },
    ({ event, step }) => {
      const summarize = (): ReturnType<typeof compact> => {
        const { chatId, overflowed } = parseInput(compactionData, event.data);
        return compact(needs, chatId, overflowed);
      };
      return step.run("summarize", guarded(summarize));
    },
  );
}
