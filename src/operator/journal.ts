/** Reads one message's timeline, and searches the journal. */

import { z } from "zod";
import type { Incidents } from "../incidents/incidents.ts";
import type { IncidentReport } from "../incidents/reports.ts";
import { reportAbout } from "../incidents/reports.ts";
import { shownText } from "../queue/inbox/content.ts";
import type { Fate, JournalEntry } from "../queue/journal.ts";
import type { Message } from "../queue/records.ts";
import type { Store } from "../store/store.ts";
import { chatIdSchema } from "../util/schemas.ts";
import { preview } from "../util/text.ts";
import { nextLoopTick } from "../util/time.ts";

/** How far back a search looks in each chat. */
const ENTRIES_SEARCHED = 20_000;
const MESSAGES_PER_READ = 100;
const CHATS_PER_READ = 500;

export const journalQuery = z.object({
  since: z.coerce.number().min(0).default(0),
  chatId: chatIdSchema.optional(),
  q: z.string().optional(),
  limit: z.coerce.number().int().min(1).max(5000).default(200),
});

export type JournalLine = JournalEntry & { chatId: string; text: string };

export interface MessageReport extends Pick<Message, "id" | "chatId" | "priority" | "text" | "at" | "replayOf"> {
  fate: Fate | null;
  timeline: Omit<JournalEntry, "messageId">[];
  /** The incident that it told of, or asked about. */
  incident?: IncidentReport;
}

export async function reportOn(
  store: Store,
  incidents: Incidents,
  messageId: string,
): Promise<MessageReport | undefined> {
  const found = await store.lookup(messageId);
  if (!found) return undefined;
  const { id, chatId, priority, at, replayOf } = found.message;
  const text = shownText(found.message);
  const timeline = found.timeline.map(({ messageId: _, ...entry }) => entry);
  const fate = timeline.find(({ fate }) => fate)?.fate ?? null;
  const record = found.message.subject === undefined ? undefined : await incidents.get(found.message.subject);
  const incident = record && reportAbout(record, found.message, Date.now());
  return { id, chatId, priority, text, at, replayOf, fate, timeline, incident };
}

/** The newest entries that match, oldest first. `q` is looked for in the entry and in its message's whole text. */
export async function searchJournal(
  store: Store,
  { since, chatId, q, limit }: z.output<typeof journalQuery>,
): Promise<JournalLine[]> {
  const word = q?.toLowerCase() ?? "";
  const has = (text: string | undefined): boolean => text?.toLowerCase().includes(word) ?? false;
  let lines: JournalLine[] = [];
  let oldest = since;
  // Once there are enough lines, only newer ones can displace them.
  function keepNewest(): JournalLine[] {
    lines = lines.sort((a, b) => a.at - b.at).slice(-limit);
    if (lines.length === limit) oldest = lines[0]?.at ?? since;
    return lines;
  }
  for await (const chat of chatId ? [chatId] : chatsChanged(store, () => oldest)) {
    const entries = await store.archive.journal(chat, oldest, word ? ENTRIES_SEARCHED : limit);
    const ids = [...new Set(entries.map(({ messageId }) => messageId))];
    const messages = new Map<string, { text: string; matches: boolean }>();
    for (let start = 0; start < ids.length; start += MESSAGES_PER_READ) {
      for (const message of await store.messages(chat, ids.slice(start, start + MESSAGES_PER_READ))) {
        const text = message.kind === "event" ? `${message.type}: ${message.text}` : shownText(message);
        messages.set(message.id, { text: preview(text), matches: !word || has(text) });
      }
      await nextLoopTick();
    }
    if (entries.length === 0) {
      await nextLoopTick();
      continue;
    }
    const matching = entries
      .filter(({ messageId, type, reason }) => messages.get(messageId)?.matches || [messageId, type, reason].some(has))
      .map((entry) => ({ chatId: chat, ...entry, text: messages.get(entry.messageId)?.text ?? "" }));
    lines.push(...matching);
    if (lines.length >= 2 * limit) keepNewest();
  }
  return keepNewest();
}

/** Each chat that has changed since `from`, newest first. `from` may rise meanwhile, which ends the walk sooner. */
async function* chatsChanged(store: Store, from: () => number): AsyncGenerator<string> {
  const startedAt = Date.now();
  const seen = new Set<string>();
  const isNew = (chatId: string): boolean => !seen.has(chatId) && Boolean(seen.add(chatId));
  for (let skip = 0, more = true; more; skip += CHATS_PER_READ) {
    const page = await store.archive.recent(skip, CHATS_PER_READ);
    for (const { chatId, changedAt } of page) if (changedAt >= from() && isNew(chatId)) yield chatId;
    more = (page[CHATS_PER_READ - 1]?.changedAt ?? -1) >= from();
  }
  // A chat that changed during the walk has moved to a page that was already read.
  for (const { chatId, changedAt } of await store.archive.recent(0, CHATS_PER_READ))
    if (changedAt >= startedAt && isNew(chatId)) yield chatId;
}
