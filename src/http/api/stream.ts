import type { Context } from "hono";
import { type SSEStreamingApi, streamSSE } from "hono/streaming";
import { correctHistory, shownCorrection } from "../../gateway/corrections.ts";
import type { Signal, Signals } from "../../gateway/signals.ts";
import { openQuestions } from "../../queue/authority/questions.ts";
import { awaitedApproval, someoneWaits } from "../../queue/queries.ts";
import { replyId } from "../../queue/records.ts";
import { queueOptions, type Rules } from "../../queue/rules.ts";
import type { ChatState } from "../../queue/state.ts";
import type { Store } from "../../store/store.ts";
import type { Redact } from "../../util/secrets.ts";
import { pause } from "../../util/time.ts";

/** The store is read again this often too, so a lost signal delays a message by no more than this. */
const KEEP_ALIVE_MS = 10_000;
const PAGE = 200;

export interface StreamNeeds {
  store: Store;
  signals: Signals;
  rules: Rules;
  closing: AbortSignal;
  redact: Redact;
}

/** What a chat is doing. */
export interface Activity {
  turn: "person" | "system" | null;
  /** The call that is running, or that waits for an answer in this chat (`asked`) or in another (`relayed`). */
  tool: { name: string; status: "running" | "asked" | "relayed" } | null;
  /** The requests that "/approve <id>" can answer here, each with the message that asks. */
  questions: { id: number; messageId: string; until: number; canWaive: boolean }[];
}

function activityOf(state: ChatState): Activity {
  const call = state.turn?.pending[0];
  const awaited = awaitedApproval(state);
  const status = awaited?.status ?? (call?.started ? "running" : undefined);
  return {
    turn: state.turn?.kind ?? null,
    tool: call && status ? { name: call.name, status } : null,
    questions: openQuestions(state).map(({ id, replySeq, until, canWaive = false }) => ({
      id,
      messageId: replyId(replySeq),
      until,
      canWaive,
    })),
  };
}

/** Where the stream starts: after entry `after`, or else with the `last` entries, or else from now. */
interface Start {
  after?: number;
  last?: number;
}

/**
 * Server-sent events: `message` for each history entry from `start` on, `edit` when one's text changes, and `typing`,
 * `preview`, `activity` and `queue` as they change.
 * Signals only wake the loop, which reads the store, so a slow reader misses no message and piles up nothing.
 */
export async function streamChat(c: Context, needs: StreamNeeds, chatId: string, start: Start): Promise<Response> {
  const from = await cursorFor(needs, chatId, start);
  return streamSSE(c, (stream) => follow(stream, needs, chatId, from, c.get("isAdmitted")).catch(() => {}));
}

async function cursorFor({ store }: StreamNeeds, chatId: string, { after, last }: Start): Promise<number> {
  if (after !== undefined) return after;
  if (last === undefined) return (await store.load(chatId)).state.seq;
  const [first] = await store.read(chatId, "history", { limit: last, newest: true });
  return first ? first.seq - 1 : 0;
}

async function follow(
  stream: SSEStreamingApi,
  needs: StreamNeeds,
  chatId: string,
  from: number,
  isAdmitted: () => Promise<boolean>,
): Promise<void> {
  const { store, signals, rules, closing, redact } = needs;
  let cursor = from;
  let lastEdit = from;
  let wake = new AbortController();
  let progress: Extract<Signal, { type: "progress" }> | undefined;
  const shown = { typing: "", queue: "", activity: "", preview: JSON.stringify({ text: "" }) };
  const show = async (event: keyof typeof shown, value: object): Promise<void> => {
    const data = JSON.stringify(value);
    if (data !== shown[event]) await stream.writeSSE({ event, data });
    shown[event] = data;
  };
  const stopListening = signals.on(chatId, (signal) => {
    if (signal.type === "progress") progress = signal;
    wake.abort();
  });
  const wakeUp = (): void => wake.abort();
  stream.onAbort(wakeUp);
  closing.addEventListener("abort", wakeUp);
  try {
    while (!stream.aborted && !closing.aborted) {
      wake = new AbortController();
      const { state } = await store.load(chatId);
      // A browser that has signed out hears no more.
      if (!(await isAdmitted())) return;
      // An erased chat numbers its entries from the start again.
      if (state.seq < Math.max(cursor, lastEdit)) cursor = lastEdit = 0;
      // Edits are read first, so that each one's message has been sent before it.
      const edits = await store.read(chatId, "corrections", { after: lastEdit, limit: PAGE });
      const rows = await store.read(chatId, "history", { after: cursor, limit: PAGE });
      for (const { seq, entry } of await correctHistory(store, chatId, rows)) {
        await stream.writeSSE({ event: "message", id: String(seq), data: JSON.stringify(entry) });
        cursor = seq;
      }
      for (const { seq, entry } of rows.length < PAGE ? edits : []) {
        const isLatest = edits.findLast((each) => each.entry.id === entry.id)?.seq === seq;
        if (isLatest) await stream.writeSSE({ event: "edit", data: JSON.stringify(shownCorrection(entry)) });
        lastEdit = seq;
      }
      const live = progress?.turn === state.turn?.id ? progress : undefined;
      await show("preview", { text: redact(live?.text ?? ""), tool: awaitedApproval(state) ? undefined : live?.tool });
      await show("activity", activityOf(state));
      await show("typing", { typing: someoneWaits(state) });
      await show("queue", queueOptions(rules, chatId, state.options));
      if (rows.length < PAGE && edits.length < PAGE) await pause(KEEP_ALIVE_MS, wake.signal);
      if (!wake.signal.aborted) await stream.write(":\n\n");
    }
  } finally {
    stopListening();
    closing.removeEventListener("abort", wakeUp);
  }
}
