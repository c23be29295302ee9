import type { Inngest, InngestFunction } from "inngest";
import { endedRunData, RUN_CANCELLED, RUN_FAILED } from "../src/engine/events.ts";
import { guarded } from "../src/engine/guarded.ts";
import type { Chats } from "../src/gateway/chats.ts";
import { parseInput } from "../src/util/wire.ts";

/**
 * Frees a chat whose run Inngest has ended. A cancellation stops its turn. After a failure a new run carries the turn
 * on, until too many have failed. Neither does anything if the run had lost the chat already.
 */
export function releaseChat(inngest: Inngest, chats: Chats): InngestFunction.Like {
  const ours = ["handle-message", "run-task"]
    .map((id) => `event.data.function_id == ${JSON.stringify(`${inngest.id}-${id}`)}`)
    .join(" || ");
  return inngest.createFunction(
    {
      id: "release-chat",
      name: "Release a chat",
      triggers: [
        { event: RUN_CANCELLED, if: ours },
        { event: RUN_FAILED, if: ours },
      ],
      retries: 2,
    },
    ({ event, step }) => {
      const release = async (): Promise<{ released: boolean }> => {
        const { run_id: runId, event: trigger } = parseInput(endedRunData, event.data);
        if (!trigger.data.chatId) return { released: false };
        const type = event.name === RUN_CANCELLED ? "cancel" : "run-failed";
        const { before, state } = await chats.apply(trigger.data.chatId, { type, runId });
        return { released: state.generation > before.generation };
      };
      return step.run("release", guarded(release));
    },
  );
}
