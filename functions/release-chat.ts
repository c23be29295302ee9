import type { Inngest, InngestFunction } from "inngest";
import { endedRunData, RUN_CANCELLED, RUN_FAILED } from "../src/engine/events.ts";
import { guarded } from "../src/engine/guarded.ts";
import type { Gateway } from "../src/gateway/gateway.ts";
import { parseInput } from "../src/util/wire.ts";

const OUR_RUNS = 'event.data.function_id == "usher-handle-message" || event.data.function_id == "usher-run-task"';

/**
 * Frees a chat whose run Inngest has ended. A cancellation stops its turn. After a failure a new run carries the turn
 * on, until too many have failed. Neither does anything if the run had lost the chat already.
 */
export function releaseChat(inngest: Inngest, gateway: Gateway): InngestFunction.Like {
  return inngest.createFunction(
    {
      id: "release-chat",
      name: "Release a chat",
      triggers: [
        { event: RUN_CANCELLED, if: OUR_RUNS },
        { event: RUN_FAILED, if: OUR_RUNS },
      ],
      retries: 2,
    },
    ({ event, step }) => {
      const release = async (): Promise<{ released: boolean }> => {
        const { run_id: runId, event: trigger } = parseInput(endedRunData, event.data);
        if (!trigger.data.chatId) return { released: false };
        const type = event.name === RUN_CANCELLED ? "cancel" : "run-failed";
        const { before, state } = await gateway.context.chats.apply(trigger.data.chatId, { type, runId });
        return { released: state.generation > before.generation };
      };
      return step.run("release", guarded(release));
    },
  );
}
