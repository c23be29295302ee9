/** Reads what a turn needs from the store. The reads are bounded, however long the chat. */
import type { Scene } from "../agent/agent.ts";
import type { Attachment, ToolCall } from "../queue/records.ts";
import type { ChatState, PendingCall, PersonTurn, SystemTurn, Turn } from "../queue/state.ts";
import { logOf } from "../queue/turns.ts";
import type { Store } from "../store/store.ts";

/** How many transcript entries from before the turn the model may see. */
const EARLIER_ENTRIES = 200;
const RECENT_ENTRIES = 10;
const RECENT_FILES = 4;

export function loadScene(store: Store, chatId: string, state: ChatState, turn: Turn): Promise<Scene> {
  return turn.kind === "person" ? personScene(store, chatId, state, turn) : systemScene(store, chatId, state, turn);
}

async function personScene(store: Store, chatId: string, state: ChatState, turn: PersonTurn): Promise<Scene> {
  const limit = EARLIER_ENTRIES + turn.steps * 2 + turn.items.length;
  const all = await store.read(chatId, "transcript", { after: state.contextAfter, limit, newest: true });
  // A report that came after the person wrote is not what they are talking about, and stays out of their turn.
  const wroteAt = Math.max(...turn.items.map((item) => item.at));
  const entries = all.filter(({ entry }) => entry.kind !== "report" || entry.at <= wroteAt);
  const from = Math.min(turn.id, ...turn.items.map((item) => item.transcribed ?? turn.id));
  return {
    chatId,
    earlier: entries.filter(({ seq }) => seq < from),
    current: entries.filter(({ seq }) => seq >= from),
  };
}

async function systemScene(store: Store, chatId: string, state: ChatState, turn: SystemTurn): Promise<Scene> {
  const tiers = new Map(turn.items.map((item) => [item.id, item.priority]));
  const [earlier, current, messages] = await Promise.all([
    store.read(chatId, "transcript", { after: state.contextAfter, limit: EARLIER_ENTRIES, newest: true }),
    store.read(chatId, "notes", { limit: turn.steps + 1 }),
    store.messages(chatId, [...tiers.keys()]),
  ]);
  const events = messages
    .filter((message) => message.kind === "event")
    .map((event) => ({ ...event, priority: tiers.get(event.id) ?? event.priority }));
  return { chatId, earlier, current, briefing: { events, overflow: turn.overflow, noise: turn.noise } };
}

/** The turn's own files, and the last few before it, which a follow-up question is likely to be about. */
export function attachmentsIn({ earlier, current }: Scene): Attachment[] {
  const of = (entries: Scene["current"]): Attachment[] =>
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
