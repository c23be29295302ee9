import type { Intake } from "../gateway/admission/intake.ts";
import type { Collection } from "../store/collection.ts";
import type { EventInput } from "../util/schemas.ts";
import type { PendingEvent } from "./alerts.ts";

/**
 * Admits a record's pending events to the queue, in order. Each has a fixed id, so if this is repeated after a crash or
 * by another process, the queue takes it as a redelivery.
 */
export async function admitPending<State extends { pending: PendingEvent[] }>(
  intake: Intake,
  records: Collection<State>,
  key: string,
  route: Pick<EventInput, "chatId" | "deliver">,
): Promise<void> {
  for (const event of (await records.get(key))?.pending ?? []) {
    // Each gets its own source, or the queue would take a second outage within 30 s for a repeat of the first.
    await intake.event({ ...event, ...route, source: `${key}@${event.id}` });
    await records.update(
      key,
      (state) => state && { ...state, pending: state.pending.filter(({ id }) => id !== event.id) },
    );
  }
}
