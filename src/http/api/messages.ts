/** Sending messages and events, and looking up what became of them. */

import { randomUUID } from "node:crypto";
import { z } from "zod";
import type { Intake } from "../../gateway/admission/intake.ts";
import type { AcceptEvent } from "../../incidents/events.ts";
import type { Incidents } from "../../incidents/incidents.ts";
import { journalQuery, reportOn, searchJournal } from "../../operator/journal.ts";
import { PRIORITIES } from "../../queue/priority.ts";
import { FATES } from "../../queue/records.ts";
import type { Store } from "../../store/store.ts";
import { InputError } from "../../util/errors.ts";
import { chatIdSchema, eventSchema, idSchema, textSchema } from "../../util/schemas.ts";
import { notFound, type Route, route, time } from "../route.ts";

const messageBody = z.strictObject({
  chatId: chatIdSchema.startsWith("web:", "expected a web chat, such as web:alice"),
  text: textSchema,
  id: idSchema.optional(),
  sender: idSchema.optional(),
});

const accepted = { answer: z.object({ id: z.string() }), queued: true };
const [priority, fate, text] = [z.enum(PRIORITIES), z.enum(FATES), z.string()];
const entry = z.looseObject({
  type: text,
  at: time,
  priority,
  waitMs: z.number(),
  fate: fate.optional(),
  reason: text.optional(),
});
const report = z.looseObject({
  id: text,
  chatId: text,
  priority,
  text,
  fate: fate.nullable(),
  timeline: z.array(entry),
});
const found = z.object({ entries: z.array(entry.extend({ chatId: text, messageId: text, text })) });

const NO_MESSAGE = "There is no message with that id; it may be past retention.";

export function messageRoutes(store: Store, intake: Intake, incidents: Incidents, acceptEvent: AcceptEvent): Route[] {
  const send = { summary: "Send a person's message in a web chat", body: messageBody, ...accepted };
  const search = { summary: "Search the journal", query: journalQuery, answer: found };
  return [
    route("POST /v1/messages", send, async ({ body: { chatId, text, id = randomUUID(), sender } }) => ({
      id: await intake.message({ chatId, text, key: id, sender: sender ?? "api", speaker: sender }),
    })),
    route("POST /v1/events", { summary: "Send an event", body: eventSchema, ...accepted }, async ({ body }) => ({
      id: await acceptEvent(body),
    })),
    route("GET /v1/messages/:id", { summary: "A message's timeline and fate", answer: report }, async ({ c }) => {
      return (await reportOn(store, incidents, c.req.param("id") ?? "")) ?? notFound(NO_MESSAGE);
    }),
    route("POST /v1/messages/:id/replay", { summary: "Answer a message again", ...accepted }, async ({ c }) => {
      const stored = await store.lookup(c.req.param("id") ?? "");
      if (!stored) return notFound(NO_MESSAGE);
      const id = await intake.replay(stored, randomUUID());
      if (!id) throw new InputError("That message was a command, and those are not replayed.");
      return { id };
    }),
    route("GET /v1/journal", search, async ({ query }) => ({ entries: await searchJournal(store, query) })),
  ];
}
