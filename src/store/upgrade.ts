/** Reads a chat that format 1 wrote. It is stored in today's shape at its next change, so an upgrade takes no time. */
import { actorOf } from "../queue/authority/provenance.ts";
import { openItems } from "../queue/queries.ts";
import { channelOf, TASK_CHANNEL } from "../queue/rules.ts";
import type { ChatState, Summaries, Summary } from "../queue/state.ts";

const KINDS = ["dropped", "overflow", "noise", "held", "acked"] as const;

type OldSummaries = Partial<Record<keyof Summaries, Summary | null>>;

export function upgradeChat(chatId: string, stored: ChatState): ChatState {
  if (stored.summaries) return stored;
  const isTask = channelOf(chatId) === TASK_CHANNEL;
  const state: ChatState = {
    ...withSummaries(stored),
    incarnation: "",
    relayed: [],
    // Format 1 did not record where text came from.
    outside: isTask || stored.seq === stored.contextAfter ? [] : ["unmarked"],
  };
  if (state.turn?.kind === "system") state.turn = withSummaries(state.turn);
  for (const item of openItems(state)) {
    if (item.kind === "person") item.authority = { actors: [actorOf({ chatId, sender: item.sender })], outside: [] };
    // Nor did it record who had asked for a task. Its chat's name says only whether it is a check.
    else if (item.lane && !chatId.startsWith(`${TASK_CHANNEL}:check.`))
      item.authority = { actors: ["operator"], outside: ["unmarked"] };
  }
  const approval = state.turn?.pending[0]?.approval;
  if (approval && "question" in approval) Object.assign(approval, { replySeq: approval.question, question: undefined });
  for (const reply of state.outbox) if (reply.background) reply.outside = ["unmarked"];
  return state;
}

/** Format 1 had a field for each summary. */
function withSummaries<T extends object>(holder: T): T & { summaries: Summaries } {
  const upgraded = { ...(holder as T & OldSummaries), summaries: {} as Summaries };
  for (const kind of KINDS) {
    const summary = upgraded[kind];
    if (summary) upgraded.summaries[kind] = summary;
    delete upgraded[kind];
  }
  return upgraded;
}
