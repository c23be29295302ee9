/** Reads what a turn needs from the store. The reads are bounded, however long the chat. */
import type { Entries } from "../../agent/prompt/messages.ts";
import type { Scene } from "../../agent/scene.ts";
import type { Attachment, EventMessage, ToolCall } from "../../queue/records.ts";
import type { ChatState, PendingCall, Turn } from "../../queue/state.ts";
import { logOf } from "../../queue/turns.ts";
import type { Store } from "../../store/store.ts";

/** How many transcript entries from before the turn the model may see. */
const EARLIER_ENTRIES = 200;
const RECENT_ENTRIES = 10;
const RECENT_FILES = 4;

/** Who started the turn, and which chat it works for. */
export async function loadPurpose(
  store: Store,
  chatId: string,
  turn: Turn,
): Promise<Pick<Scene, "role" | "chatId" | "events">> {
  if (turn.kind === "person") return { role: "person", chatId, events: [] };
  const tiers = new Map(turn.items.map((item) => [item.id, item.priority]));
  const events = (await store.messages(chatId, [...tiers.keys()]))
    .filter((message) => message.kind === "event")
    .map((event): EventMessage => ({ ...event, priority: tiers.get(event.id) ?? event.priority }));
  const task = events[0]?.task;
  return { role: task?.kind ?? "events", chatId: task?.reportTo ?? chatId, events };
}

/** The summary in force, and the transcript entry after which the model reads on. */
export async function loadSummary(
  store: Store,
  chatId: string,
  state: ChatState,
): Promise<{ summary?: string; after: number }> {
  const [latest] = await store.read(chatId, "summaries", { limit: 1, newest: true });
  const { text, through = 0 } = latest?.entry ?? {};
  return through > state.contextAfter ? { summary: text, after: through } : { after: state.contextAfter };
}

export async function loadScene(store: Store, chatId: string, state: ChatState, turn: Turn): Promise<Scene> {
  const [purpose, { summary, after }] = await Promise.all([
    loadPurpose(store, chatId, turn),
    loadSummary(store, chatId, state),
  ]);
  const scene = { ...purpose, model: state.model, summary };
  const transcript = (limit: number): Promise<Entries> =>
    store.read(chatId, "transcript", { after, limit, newest: true });

  if (turn.kind === "system") {
    const current = await store.read(chatId, "notes", { limit: turn.steps + 1 });
    const earlier = purpose.role === "events" ? await transcript(EARLIER_ENTRIES) : [];
    return { ...scene, earlier, current, overflow: turn.overflow, noise: turn.noise };
  }
  // A report that came after the person wrote is not what they are talking about, and stays out of their turn.
  const wroteAt = Math.max(...turn.items.map((item) => item.at));
  const entries = (await transcript(EARLIER_ENTRIES + turn.steps * 2 + turn.items.length)).filter(
    ({ entry }) => entry.kind !== "report" || entry.at <= wroteAt,
  );
  const from = Math.min(turn.id, ...turn.items.map((item) => item.transcribed ?? turn.id));
  // One that came between two of their messages goes before both, or it would read as the answer to the first.
  const isOwn = ({ seq, entry }: Entries[number]): boolean => seq >= from && entry.kind !== "report";
  return { ...scene, earlier: entries.filter((each) => !isOwn(each)), current: entries.filter(isOwn) };
}

/** The turn's own files, and the last few before it, which a follow-up question is likely to be about. */
export function attachmentsIn({ earlier, current }: Scene): Attachment[] {
  const of = (entries: Entries): Attachment[] =>
    entries.flatMap(({ entry }) => (entry.kind === "user" ? (entry.attachments ?? []) : []));
  return [...of(earlier.slice(-RECENT_ENTRIES)).slice(-RECENT_FILES), ...of(current)];
}

export async function loadCall(
  store: Store,
  chatId: string,
  turn: Turn,
  { of, index }: PendingCall,
): Promise<ToolCall> {
  const [found] = await store.read(chatId, logOf(turn), { after: of - 1, limit: 1 });
  const call = found?.entry.kind === "calls" ? found.entry.calls[index] : undefined;
  if (!call) throw new Error(`The tool call ${of}.${index} of ${chatId} is not in the store.`);
  return call;
}
