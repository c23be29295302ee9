import type { Inngest, InngestFunction } from "inngest";
import { EVENT_RECEIVED } from "../src/engine/events.ts";
import { guarded } from "../src/engine/guarded.ts";
import type { AcceptEvent } from "../src/incidents/events.ts";
import { eventSchema } from "../src/util/schemas.ts";
import { parseInput } from "../src/util/wire.ts";

/** Lets other Inngest apps push an event, as `POST /v1/events` does. */
export function receiveEvent(inngest: Inngest, accept: AcceptEvent): InngestFunction.Like {
  return inngest.createFunction(
    // Until it is admitted the event exists only in Inngest, so this one is retried for as long as Inngest allows.
    { id: "receive-event", name: "Receive an event", triggers: [{ event: EVENT_RECEIVED }], retries: 20 },
    async ({ event, runId, step }) => {
      const admit = (): Promise<string> =>
        accept({ id: runId, source: "inngest", ...parseInput(eventSchema, event.data) });
      return { messageId: await step.run("admit", guarded(admit, { retrySoon: false })) };
    },
  );
}
