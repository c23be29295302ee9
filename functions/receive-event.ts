import type { Inngest, InngestFunction } from "inngest";
import { EVENT_RECEIVED } from "../src/engine/events.ts";
import { guarded } from "../src/engine/guarded.ts";
import type { Trust } from "../src/engine/trust.ts";
import type { AcceptEvent } from "../src/incidents/events.ts";
import { eventSchema } from "../src/util/schemas.ts";
import { parseInput } from "../src/util/wire.ts";

/** Lets other Inngest apps push an event, as `POST /v1/events` does. */
export function receiveEvent(inngest: Inngest, accept: AcceptEvent, trust: Trust): InngestFunction.Like {
  return inngest.createFunction(
    // Until it is admitted the event exists only in Inngest, so this one is retried for as long as Inngest allows.
    { id: "receive-event", name: "Receive an event", triggers: [{ event: EVENT_RECEIVED }], retries: 20 },
    async ({ event, runId, step }) => {
      const admit = (): Promise<string> => {
        const input = { id: runId, source: "inngest", ...parseInput(eventSchema, event.data) };
        if (trust.actor === "operator") return accept(input);
        // Repeats are found by source. Under another system's name, a stranger could get that system's next event
        // dropped, or test a guess at the text of its last.
        const source = input.source === "inngest" ? input.source : `inngest:${input.source}`;
        return accept({ ...input, source }, "anonymous");
      };
      return { messageId: await step.run("admit", guarded(admit, { retrySoon: false, checksEvent: true })) };
    },
  );
}
