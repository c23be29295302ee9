import type { Inngest, InngestFunction } from "inngest";
import { MESSAGE_RECEIVED, TURN_REQUESTED } from "../src/engine/events.ts";
import { guarded } from "../src/engine/guarded.ts";
import { type Claim, ticketFor } from "../src/gateway/claims.ts";
import type { Gateway } from "../src/gateway/gateway.ts";

/**
 * The agent loop. A run takes a chat, and serves its turns for as long as there are any.
 * The store says what comes next, so any later run can carry on where this one stops.
 */
export function handleMessage(inngest: Inngest, gateway: Gateway): InngestFunction.Like {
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
    async ({ event, runId, step }) => {
      const start = { runId, eventId: event.id ?? runId, data: event.data };
      let next: Claim = await step.run(
        "claim the chat",
        guarded(() => gateway.claim(start)),
      );

      while (next.do !== "leave") {
        const ticket = ticketFor(start);
        const now: Claim = next;
        switch (now.do) {
          case "wait":
            next = await step.run(
              "wait for quiet",
              guarded(() => gateway.steps.wait(ticket)),
            );
            break;
          case "think":
            next = await step.run(
              `think (${now.step + 1})`,
              guarded(() => gateway.steps.think(ticket, now.step)),
            );
            break;
          case "tool":
            next = await step.run(
              `${now.name} (${now.step + 1})`,
              guarded(() => gateway.steps.useTool(ticket, now.step)),
            );
            break;
        }
      }
      return { outcome: next.because, ...("messageId" in next && { messageId: next.messageId }) };
    },
  );
}
