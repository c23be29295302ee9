import type { Intake } from "../gateway/admission/intake.ts";
import type { Collection } from "../store/collection.ts";
import type { EventInput } from "../util/schemas.ts";
import type { Notice } from "./alerts.ts";

/**
 * Moves a record's pending notices into the queue, in order. A notice is stored with the decision to send it and has a
 * fixed id, so whoever repeats this, after a crash or in another process, only makes a redelivery.
 */
export async function admitPending<State extends { pending: Notice[] }>(
  intake: Intake,
  records: Collection<State>,
  key: string,
  route: Pick<EventInput, "chatId" | "deliver">,
): Promise<void> {
  for (const notice of (await records.get(key))?.pending ?? []) {
    // A source of its own, or the queue would take a second outage within 30 s for a repeat of the first.
    await intake.event({ ...notice, ...route, source: `${key}@${notice.id}` });
    await records.update(
      key,
      (state) => state && { ...state, pending: state.pending.filter(({ id }) => id !== notice.id) },
    );
  }
}
