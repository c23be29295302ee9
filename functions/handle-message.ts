import type { Inngest, InngestFunction } from "inngest";
import { MESSAGE_RECEIVED, TURN_REQUESTED } from "../src/engine/events.ts";
import { type Turns, workOnChat } from "./work-on-chat.ts";

/** Runs a chat's turns: people's, and those about events. */
export function handleMessage(inngest: Inngest, turns: Turns): InngestFunction.Like {
  return inngest.createFunction(
    {
      id: "handle-message",
      name: "Handle a message",
      triggers: [{ event: MESSAGE_RECEIVED, if: "event.data.parked != event.id" }, { event: TURN_REQUESTED }],
      concurrency: [{ scope: "fn", key: "event.data.chatId", limit: 1 }],
      cancelOn: [
        {
          event: MESSAGE_RECEIVED,
          if: [
            "async.data.chatId == event.data.chatId",
            // Strictly newer: otherwise a repeated or late event would cancel the only run that can answer.
            "async.data.generation > event.data.generation",
            // Only runs that the gateway asked for. A typed or replayed event has yet to be stored.
            "event.data.eventId == event.id",
          ].join(" && "),
        },
      ],
      retries: 2,
    },
    ({ event, runId, step }) => workOnChat(turns, step, { runId, eventId: event.id ?? runId, data: event.data }),
  );
}
