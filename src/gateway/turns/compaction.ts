/** Summarizes the old part of a conversation. It takes no lease, so no turn ever waits for it, and it deletes nothing. */
import { randomUUID } from "node:crypto";
import type { Agents } from "../../agent/agents.ts";
import type { Attempt } from "../../agent/models/completion.ts";
import { ModelFailure } from "../../agent/models/errors.ts";
import { isLong, toSummarize } from "../../agent/prompt/compaction.ts";
import { withoutRetracted } from "../../agent/view.ts";
import type { Send } from "../../engine/engine.ts";
import { COMPACTION_REQUESTED } from "../../engine/events.ts";
import { openItems } from "../../queue/queries.ts";
import { agentOfChat } from "../../queue/routes.ts";
import type { Store } from "../../store/store.ts";
import { KeyedQueue } from "../../util/keyed-queue.ts";
import type { Chats } from "../chats.ts";
import { correctTranscript } from "../corrections.ts";
import { loadSummary } from "./view.ts";

const ENTRIES_READ = 600;

interface Needs {
  store: Store;
  chats: Chats;
  agents: Agents;
  closing: AbortSignal;
}

/** Returns how to ask for a summary. With a cap on background work they are written here, to take no engine slot. */
export function summarizer(needs: Needs, send: Send): (chatId: string) => Promise<unknown> {
  if (needs.chats.rules.laneGroups.length === 0)
    return (chatId) => send([{ name: COMPACTION_REQUESTED, id: randomUUID(), data: { chatId } }]);
  const oneAtATime = new KeyedQueue();
  return async (chatId) => {
    const { problem } = await oneAtATime.run("all", () => compact(needs, chatId));
    if (problem) throw new Error(problem);
  };
}

/** The store says whether a summary is needed, so asking for one that is not does nothing. */
export async function compact(
  { store, chats, agents, closing }: Needs,
  chatId: string,
): Promise<{ summarized: number; problem?: string }> {
  const { state } = await store.load(chatId);
  const agent = agents.loopOf(agentOfChat(chats.rules, chatId, state)) ?? agents.default.loop;
  const { summary, after } = await loadSummary(store, chatId, state);
  const stored = await store.read(chatId, "transcript", { after, limit: ENTRIES_READ });
  const entries = await correctTranscript(store, chatId, stored);
  // Leave out messages that have no fate yet: their turn needs the exact words, and an answer may be retracted.
  const openFrom = Math.min(
    ...openItems(state).map((item) => (item.kind === "person" && item.transcribed) || Number.POSITIVE_INFINITY),
  );
  const settled = entries.filter(({ seq }) => seq < openFrom);
  const old = state.crowded || isLong(entries) ? toSummarize(settled, agent.summarySizes(state.model)) : [];
  const through = old.at(-1)?.seq;
  if (through === undefined) return { summarized: 0 };

  const attempt: Attempt = { signal: closing, spent: [] };
  try {
    const text = await agent.summarize(summary, withoutRetracted(old, entries), state.model, attempt);
    await chats.apply(chatId, { type: "summary", text, through, spent: attempt.spent }, state.incarnation);
    return { summarized: old.length };
  } catch (error) {
    if (!(error instanceof ModelFailure)) throw error;
    // The chat's next turn asks again.
    return { summarized: 0, problem: error.message };
  }
}
