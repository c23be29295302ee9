/** Sending messages and events, and looking up what became of them. */

import { randomUUID } from "node:crypto";
import { z } from "zod";
import type { Edits } from "../../gateway/admission/edits.ts";
import type { Intake } from "../../gateway/admission/intake.ts";
import type { AcceptEvent } from "../../incidents/events.ts";
import type { Incidents } from "../../incidents/incidents.ts";
import { journalQuery, reportOn, searchJournal } from "../../operator/journal.ts";
import { FATES } from "../../queue/journal.ts";
import { PRIORITIES } from "../../queue/priority.ts";
import type { PersonMessage } from "../../queue/records.ts";
import { channelOf } from "../../queue/rules.ts";
import type { Store } from "../../store/store.ts";
import { InputError } from "../../util/errors.ts";
import { chatIdSchema, eventSchema, idSchema, textSchema } from "../../util/schemas.ts";
import { MIB } from "../../util/units.ts";
import { notFound, type Route, route, time } from "../route.ts";
import { readUploads, uploadsSchema } from "./uploads.ts";

const messageBody = z
  .strictObject({
    chatId: chatIdSchema.startsWith("web:", "expected a web chat, such as web:alice"),
    text: z.string().max(MIB).optional(),
    id: idSchema.optional(),
    sender: idSchema.optional(),
    attachments: uploadsSchema.optional(),
  })
  .refine(({ text, attachments }) => text?.trim() || attachments?.length, {
    path: ["text"],
    message: "expected some text",
  });
const editBody = z.strictObject({ text: textSchema });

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
  typed: text.optional().describe("If it has files: the text without their names, as an edit replaces it"),
  fate: fate.nullable(),
  timeline: z.array(entry),
});
const found = z.object({ entries: z.array(entry.extend({ chatId: text, messageId: text, text })) });

const NO_MESSAGE = "There is no message with that id; it may be past retention.";
const WAS_DELETED = "That message was deleted.";

/** Enough for the largest files in base64, and a text. */
const uploads = { field: "attachments", maxBodyMib: 15 };

interface Needs {
  store: Store;
  intake: Intake;
  edits: Edits;
  incidents: Incidents;
  acceptEvent: AcceptEvent;
  hearsAudio: boolean;
}

export function messageRoutes({ store, intake, edits, incidents, acceptEvent, hearsAudio }: Needs): Route[] {
  /** On a platform, only the person can change what they said. */
  async function changing(id = "", change: (message: PersonMessage) => Promise<unknown>): Promise<object> {
    const { message } = (await store.lookup(id)) ?? {};
    if (!message) return notFound(NO_MESSAGE);
    if (message.kind !== "person" || channelOf(message.chatId) !== "web" || message.editOf)
      throw new InputError("Only a message that was sent in a web chat can be edited or deleted here.");
    await change(message);
    return { id };
  }

  const send = {
    summary: "Send a person's message in a web chat",
    body: messageBody,
    uploads,
    ...accepted,
  };
  const edit = { summary: "Edit a message in a web chat", body: editBody, ...accepted };
  const search = { summary: "Search the journal", query: journalQuery, answer: found };
  return [
    route("POST /v1/messages", send, async ({ body }) => {
      const { chatId, text = "", id = randomUUID(), sender, attachments } = body;
      const files = attachments?.length ? await readUploads(attachments, hearsAudio) : {};
      return {
        id: await intake.message({ chatId, text, key: id, sender: sender ?? "api", speaker: sender, ...files }),
      };
    }),
    route("PATCH /v1/messages/:id", edit, ({ c, body: { text } }) =>
      changing(c.req.param("id"), async ({ chatId, id, deleted }) => {
        if (deleted) throw new InputError(WAS_DELETED);
        return edits.edit(chatId, id, { text });
      }),
    ),
    route("DELETE /v1/messages/:id", { summary: "Delete a message in a web chat", ...accepted }, ({ c }) =>
      changing(c.req.param("id"), ({ chatId, id }) => edits.delete(chatId, id)),
    ),
    route("POST /v1/events", { summary: "Send an event", body: eventSchema, ...accepted }, async ({ body }) => ({
      id: await acceptEvent(body),
    })),
    route("GET /v1/messages/:id", { summary: "A message's timeline and fate", answer: report }, async ({ c }) => {
      const found = await reportOn(store, incidents, c.req.param("id") ?? "");
      if (!found) return notFound(NO_MESSAGE);
      const [message] = await store.messages(found.chatId, [found.id]);
      const hasFiles = message?.kind === "person" && message.attachments?.length && !message.deleted;
      return hasFiles ? { ...found, typed: message.text } : found;
    }),
    route("POST /v1/messages/:id/replay", { summary: "Answer a message again", ...accepted }, async ({ c }) => {
      const stored = await store.lookup(c.req.param("id") ?? "");
      if (!stored) return notFound(NO_MESSAGE);
      if ("deleted" in stored.message) throw new InputError(WAS_DELETED);
      const id = await intake.replay(stored, randomUUID());
      if (!id) throw new InputError("That message was a command, and those are not replayed.");
      return { id };
    }),
    route("GET /v1/journal", search, async ({ query }) => ({ entries: await searchJournal(store, query) })),
  ];
}
