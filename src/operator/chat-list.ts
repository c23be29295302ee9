/** The chats, newest first, each with its last message. */
import { correctHistory } from "../gateway/corrections.ts";
import { openQuestions } from "../queue/authority/questions.ts";
import type { HistoryEntry } from "../queue/records.ts";
import { channelOf, TASK_CHANNEL } from "../queue/rules.ts";
import type { Store } from "../store/store.ts";
import { preview } from "../util/text.ts";
import { nextLoopTick } from "../util/time.ts";

/** The most chats that one request looks at, however few of them match. */
const CHATS_SCANNED = 500;
/** How far back a direct chat's history is read for a message with its person's name. */
const ENTRIES_FOR_NAME = 10;

export interface ChatSummary {
  chatId: string;
  /** What the person of a direct chat calls themselves. */
  name: string | null;
  /** The start of its last message. */
  last: Pick<HistoryEntry, "id" | "role" | "text" | "at">;
  /** `approval`: a question waits here for an answer. */
  state: "idle" | "working" | "approval";
}

export interface ChatPage {
  chats: ChatSummary[];
  next: number | null;
}

/** `q` is looked for in the id, the name and the start of the last message. A short page may still have a `next`. */
export async function listChats(
  store: Store,
  { after, limit, q = "" }: { after: number; limit: number; q?: string },
): Promise<ChatPage> {
  const recent = await store.archive.recent(after, CHATS_SCANNED + 1);
  const matches = ({ chatId, name, last }: ChatSummary): boolean =>
    [chatId, name, last.text].some((text) => text?.toLowerCase().includes(q.toLowerCase()));
  const chats: ChatSummary[] = [];
  for (const [index, { chatId }] of recent.entries()) {
    if (chats.length === limit || index === CHATS_SCANNED) return { chats, next: after + index };
    const chat = channelOf(chatId) === TASK_CHANNEL ? undefined : await summaryOf(store, chatId);
    if (chat && matches(chat)) chats.push(chat);
    await nextLoopTick();
  }
  return { chats, next: null };
}

/** Undefined for a chat in which nothing has been said. */
async function summaryOf(store: Store, chatId: string): Promise<ChatSummary | undefined> {
  const newest = await store.read(chatId, "history", { limit: 1, newest: true });
  const [row] = await correctHistory(store, chatId, newest);
  if (!row) return undefined;
  const { id, role, text, at, file } = row.entry;
  const { state } = await store.load(chatId);
  return {
    chatId,
    name: state.owner && channelOf(chatId) !== "web" ? await nameIn(store, chatId) : null,
    last: { id, role, text: preview(text || (file?.name ?? "")), at },
    state: openQuestions(state).length > 0 ? "approval" : state.turn ? "working" : "idle",
  };
}

async function nameIn(store: Store, chatId: string): Promise<string | null> {
  const rows = await store.read(chatId, "history", { limit: ENTRIES_FOR_NAME, newest: true });
  const said = rows.findLast(({ entry }) => entry.role === "user");
  const [message] = await store.messages(chatId, said ? [said.entry.id] : []);
  return (message?.kind === "person" && message.name) || null;
}
