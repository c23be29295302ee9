import type { Inngest, InngestFunction } from "inngest";
import { TASK_REQUESTED } from "../src/engine/events.ts";
import { type Turns, workOnChat } from "./work-on-chat.ts";

/** A delegated task, a scheduled prompt or an agent check. It has no `cancelOn`: new messages leave it alone. */
export function runTask(inngest: Inngest, turns: Turns): InngestFunction.Like {
  return inngest.createFunction(
    {
      id: "run-task",
      name: "Run a task",
      triggers: [{ event: TASK_REQUESTED }],
      concurrency: [{ scope: "fn", key: "event.data.chatId", limit: 1 }],
      retries: 2,
    },
    ({ event, runId, step }) => workOnChat(turns, step, { runId, eventId: event.id ?? runId, data: event.data }),
  );
}
