/** Exports and imports a whole store as JSON Lines: for backups, and for moving between SQLite and Redis. */

import { z } from "zod";
import type { JournalEntry } from "../queue/journal.ts";
import { openItems } from "../queue/queries.ts";
import { type Append, LOG_NAMES, type Message } from "../queue/records.ts";
import type { ChatState } from "../queue/state.ts";
import { InputError, messageOf, SetupError } from "../util/errors.ts";
import { parseInput } from "../util/wire.ts";
import { type Commit, checkFormat, FORMAT_VERSION, type Numbered, type Store } from "./store.ts";
import { upgradeChat } from "./upgrade.ts";

const PAGE = 500;
const MAX_ATTEMPTS = 1000;
/**
 * Collections that are not exported. Which process leads what means nothing in another store, and a restore must
 * not undo a sign-out.
 */
const LEFT_OUT = ["leaders", "sessions"];

const looseAs = <T>(shape: z.ZodRawShape): z.ZodType<T> => z.looseObject(shape) as z.ZodType as z.ZodType<T>;

const lineSchema = z.discriminatedUnion("type", [
  z.object({ type: z.literal("usher-export"), format: z.int() }),
  // A chat's messages and entries come before its own line.
  z.object({
    type: z.literal("message"),
    message: looseAs<Message>({ id: z.string(), chatId: z.string() }),
    timeline: z.array(looseAs<JournalEntry>({ messageId: z.string(), at: z.number() })),
  }),
  z.object({ type: z.literal("entry"), log: z.enum(LOG_NAMES), seq: z.int().min(1), entry: z.looseObject({}) }),
  z.object({
    type: z.literal("chat"),
    chatId: z.string(),
    state: looseAs<ChatState>({ inbox: z.array(z.looseObject({})), outbox: z.array(z.looseObject({})) }),
  }),
  z.object({ type: z.literal("record"), collection: z.string(), key: z.string(), value: z.unknown() }),
  z.object({ type: z.literal("end"), lines: z.int() }),
]);

type Line = z.output<typeof lineSchema>;
type Rows = Pick<Commit, "messages" | "journal" | "appends">;

interface ImportCounts {
  chats: number;
  messages: number;
  records: number;
}

/** The gateway may keep running meanwhile: each chat is exported as a consistent snapshot. */
export async function* exportStore(store: Store): AsyncGenerator<string> {
  let lines = 0;
  const emit = (line: Line): string => {
    lines += 1;
    return `${JSON.stringify(line)}\n`;
  };
  yield emit({ type: "usher-export", format: FORMAT_VERSION });
  const chatIds = new Set<string>();
  for await (const { chatId } of store.archive.chats()) chatIds.add(chatId);
  for (const chatId of [...chatIds].sort()) for (const line of await snapshot(store, chatId)) yield emit(line);
  for (const collection of (await store.archive.collections()).sort()) {
    if (LEFT_OUT.includes(collection)) continue;
    for (const [key, json] of await store.records(collection))
      yield emit({ type: "record", collection, key, value: JSON.parse(json) });
  }
  yield emit({ type: "end", lines });
}

/** The chat as of one moment. A chat that is erased meanwhile is left out. */
async function snapshot(store: Store, chatId: string): Promise<Line[]> {
  const { incarnation } = (await store.load(chatId)).state;
  const { state, entries } = await stateAndLogs(store, chatId);
  const open = new Set(openItems(state).map(({ id }) => id));
  const messages: Extract<Line, { type: "message" }>[] = [];
  for (const id of await store.archive.messageIds(chatId)) {
    const found = await store.lookup(id);
    if (!found) continue;
    // The chat has gone on since its state was read. What was open then stays open, and what has opened since is left out.
    const fateAt = found.timeline.findIndex(({ fate }) => fate);
    if (open.has(id) && fateAt >= 0) found.timeline.length = fateAt;
    if (open.has(id) || fateAt >= 0) messages.push({ type: "message", ...found });
  }
  const after = await store.load(chatId);
  if (after.version === 0 || after.state.incarnation !== incarnation) return [];
  return [...messages.sort((a, b) => a.message.at - b.message.at), ...entries, { type: "chat", chatId, state }];
}

/** Each round reads only what is new, so one soon fits between two commits, however large and busy the chat. */
async function stateAndLogs(store: Store, chatId: string): Promise<{ state: ChatState; entries: Line[] }> {
  const logs = LOG_NAMES.map((log) => ({ log, rows: [] as Numbered<object>[] }));
  async function readMore({ log, rows }: (typeof logs)[number]): Promise<void> {
    for (let more = true; more; ) {
      const page = await store.read(chatId, log, { after: rows.at(-1)?.seq, limit: PAGE });
      rows.push(...page);
      more = page.length === PAGE;
    }
  }
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const { state, version } = await store.load(chatId);
    await Promise.all(logs.map(readMore));
    if ((await store.load(chatId)).version !== version) continue;
    const entries = logs.flatMap(({ log, rows }) =>
      rows.map(({ seq, entry }): Line => ({ type: "entry", log, seq, entry: { ...entry } })),
    );
    return { state, entries };
  }
  throw new SetupError(`The chat ${chatId} kept changing while it was read; stop the gateway and export again.`);
}

/** `read` gives the file's lines. It is called twice: to check every line, and then to write them. */
export async function importStore(store: Store, read: () => AsyncIterable<string>): Promise<ImportCounts> {
  if ((await store.archive.recent(0, 1)).length > 0) {
    throw new SetupError(`The store at ${store.location} has chats in it already; import into an empty one.`);
  }
  for await (const _ of parse(read()));

  const counts: ImportCounts = { chats: 0, messages: 0, records: 0 };
  let pending: Rows = { messages: [], journal: [], appends: [] };
  for await (const line of parse(read())) {
    if (line.type === "message") {
      pending.messages.push(line.message);
      for (const entry of line.timeline) pending.journal.push(entry);
    } else if (line.type === "entry") {
      pending.appends.push(line as unknown as Append);
    } else if (line.type === "chat") {
      await writeChat(store, line.chatId, upgradeChat(line.chatId, line.state), pending);
      counts.chats += 1;
      counts.messages += pending.messages.length;
      pending = { messages: [], journal: [], appends: [] };
    } else if (line.type === "record") {
      const current = await store.record(line.collection, line.key);
      await store.swapRecord(line.collection, line.key, current, JSON.stringify(line.value));
      counts.records += 1;
    }
  }
  return counts;
}

async function writeChat(store: Store, chatId: string, state: ChatState, rows: Rows): Promise<void> {
  const journal = rows.journal.sort((a, b) => a.at - b.at);
  const longest = Math.max(1, rows.messages.length, journal.length, rows.appends.length);
  // Make a chat with open work due now. The sweeper then works out its real due time.
  const isOpen = openItems(state).length + state.outbox.length > 0 || state.summaries.held !== undefined;
  // So that the list of chats keeps its order. A chat whose journal has been pruned still has its history.
  const lastSaid = rows.appends.findLast((row) => row.log === "history")?.entry.at;
  const changedAt = Math.max(journal.at(-1)?.at ?? 0, lastSaid ?? 0) || undefined;
  for (let from = 0; from < longest; from += PAGE) {
    const page = <T>(list: T[]): T[] => list.slice(from, from + PAGE);
    const result = await store.commit({
      chatId,
      before: await store.load(chatId),
      state,
      dueAt: isOpen && from + PAGE >= longest ? 0 : null,
      changedAt,
      messages: page(rows.messages),
      journal: page(journal),
      appends: page(rows.appends),
      trims: [],
    });
    if (result !== "committed")
      throw new SetupError(`The chat ${chatId} was written to during the import; stop the gateways first.`);
  }
}

async function* parse(texts: AsyncIterable<string>): AsyncGenerator<Line> {
  let [number, count, ended] = [0, 0, false];
  for await (const text of texts) {
    number += 1;
    if (!text.trim()) continue;
    let line: Line;
    try {
      line = parseInput(lineSchema, JSON.parse(text));
      if ((count === 0) !== (line.type === "usher-export"))
        throw new InputError("an export has one header, on its first line.");
      if (line.type === "end" && line.lines !== count)
        throw new InputError(`${line.lines} lines should come before it, not ${count}.`);
    } catch (error) {
      throw new SetupError(
        `Line ${number} is not part of a sound export, so nothing was imported: ${messageOf(error)}`,
      );
    }
    if (line.type === "usher-export") checkFormat(line.format, "The export");
    ended = line.type === "end";
    count += 1;
    yield line;
  }
  if (!ended) throw new SetupError("The export is cut short (it has no end line), so nothing was imported.");
}
