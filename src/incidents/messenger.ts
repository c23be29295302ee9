/** Carries out what an incident's record says: admits its messages, takes back outdated ones, and learns their fates. */

import type { Intake } from "../gateway/admission/intake.ts";
import type { Chats } from "../gateway/chats.ts";
import type { ChatState } from "../queue/state.ts";
import type { Collection } from "../store/collection.ts";
import type { Store } from "../store/store.ts";
import type { Incident, IncidentRules } from "./incident.ts";
import type { Delivery } from "./telling.ts";
import { catchUp, outdated, WITHDRAWN } from "./telling.ts";

/** A chat whose sends have failed this often in a row cannot be reached. That takes a second or two. */
const STUCK_AFTER_FAILURES = 3;

export interface MessengerNeeds {
  store: Pick<Store, "load" | "lookup" | "messages">;
  chats: Pick<Chats, "apply">;
  intake: Pick<Intake, "admit">;
  records: Pick<Collection<Incident>, "update">;
  rules: IncidentRules;
  /** Set while several subjects are worked on: what is admitted waits until then, or for a release. */
  gatherUntil?: number;
}

/**
 * Works until only time or a delivery can change anything, and returns the record. Any process may run it at any time,
 * and die at any point: a message is in the record before it is admitted, and admitting it twice is a redelivery.
 */
export async function bringUpToDate(needs: MessengerNeeds, subject: string): Promise<Incident | undefined> {
  const { records, rules } = needs;
  for (let progress: Delivery[] = []; ; ) {
    const incident = await records.update(subject, (stored) => stored && catchUp(stored, progress, Date.now(), rules));
    if (!incident) return undefined;
    const found = await Promise.all(Object.keys(incident.listeners).map((chatId) => follow(needs, incident, chatId)));
    progress = found.filter((each) => each !== undefined);
    if (progress.length === 0) return incident;
  }
}

/** Returns what the record does not know yet of the message that is on its way to this chat. */
async function follow(needs: MessengerNeeds, incident: Incident, chatId: string): Promise<Delivery | undefined> {
  const { store, chats, intake, rules, gatherUntil } = needs;
  const { sending, unreachable } = incident.listeners[chatId] ?? {};
  if (!sending) return undefined;
  const { message } = sending;
  const messageId = message.id;
  const verdict = outdated(incident, chatId, Date.now(), rules);
  const withdrawn = { fate: "coalesced", reason: WITHDRAWN } as const;

  // An outdated message is stored even if it never was, so that a slower process cannot admit it afterwards.
  if ((await store.messages(chatId, [messageId])).length === 0) {
    await intake.admit(message, verdict ? { settled: withdrawn } : { gatherUntil, ignoresQuiet: sending.ignoresQuiet });
  }
  if (verdict)
    await chats.apply(chatId, { type: "withdraw", messageId, ...withdrawn, unlessBegun: verdict === "stale" });

  const ending = (await store.lookup(messageId))?.timeline.find(({ fate }) => fate);
  if (ending) return { chatId, messageId, fate: ending.fate, reason: ending.reason, maybeSent: ending.maybeSent };
  return !unreachable && isStuck((await store.load(chatId)).state) ? { chatId, messageId, stuck: true } : undefined;
}

export function isStuck({ outbox }: ChatState): boolean {
  return outbox.some(({ failures }) => failures >= STUCK_AFTER_FAILURES);
}
