/** How a turn starts and how it ends by itself. */

import { paragraphs } from "../util/text.ts";
import type { Outside } from "./authority/permit.ts";
import { union } from "./authority/permit.ts";
import { authorityOfItems, summaryOfItem } from "./authority/provenance.ts";
import { append, type Draft, journal, nextSeq, putBack, settle, take } from "./draft.ts";
import { type Batch, laneOf } from "./inbox/batching.ts";
import { controlsFor, postReply, postVerbatim } from "./outbox/replies.ts";
import type { Thought } from "./protocol.ts";
import { readyEvents, waitingPeople } from "./queries.ts";
import { WORK_LOG } from "./records.ts";
import { agentOfChat, agentRules, DEFAULT_AGENT } from "./routes.ts";
import type { Rules } from "./rules.ts";
import type { Item, PersonItem, Progress, SystemTurn, Turn } from "./state.ts";
import { addSummary, bullets, merge, summaryOf, takeSummary } from "./summary.ts";

/** A reminder that is much later than this is of little use, so its own text is then sent instead. */
const TASK_RETRIES_MS = [5000, 10_000, 20_000];

export function timeAllowed(
  rules: Rules,
  { agent, items: [first] }: { agent?: string; items: readonly Item[] },
): number {
  const { taskTimeoutMs, turnTimeoutMs } = agentRules(rules, agent);
  return first?.kind === "event" && laneOf(first) === "subagent" ? taskTimeoutMs : turnTimeoutMs;
}

export function startTurn(draft: Draft, batch: Batch): void {
  const { state, rules, now } = draft;
  const agent = batch.lane === "main" ? agentOfChat(rules, draft.chatId, state) : batch.items[0]?.agent;
  const deadline = now + timeAllowed(rules, { agent, items: batch.items });
  const base = { id: nextSeq(draft), agent, startedAt: now, deadline, crashes: 0 };
  const detail = { turn: base.id, ...(agent && agent !== DEFAULT_AGENT && { agent }) };
  if (batch.lane === "main") {
    state.turn = {
      ...base,
      kind: "person",
      items: take(draft, batch.items),
      steps: 0,
      pending: [],
      windowEnd: batch.readyAt,
    };
    transcribe(draft, batch.items);
    journal(draft, batch.items, "started", detail);
    return;
  }
  const routine = readyEvents(state).filter((item) => item.priority === "P3" && !item.direct);
  for (const item of routine) addSummary(state.summaries, "noise", summaryOfItem(item));
  settle(draft, take(draft, routine), "coalesced", { turn: base.id });

  const { suspended } = state;
  const [overflow, noise] = [takeSummary(state.summaries, "overflow"), takeSummary(state.summaries, "noise")];
  const progress: Progress = suspended ?? { steps: 0, pending: [] };
  state.turn = {
    ...base,
    ...progress,
    kind: "system",
    items: take(draft, batch.items),
    summaries: { overflow, noise },
    outside: union(progress.outside, authorityOfItems(batch.items).outside, overflow?.outside, noise?.outside),
    toldToWait: false,
  };
  journal(draft, batch.items, suspended ? "resumed" : "started", detail);
  state.suspended = null;
}

export function transcribe(draft: Draft, items: readonly PersonItem[]): void {
  const { state } = draft;
  const dropped = takeSummary(state.summaries, "dropped");
  state.outside = union(state.outside, dropped?.outside, authorityOfItems(items).outside);
  if (dropped) {
    const text = `Too many messages were waiting, and these were left out:\n${bullets(dropped)}`;
    append(draft, "transcript", { kind: "remark", text });
  }
  for (const item of items) {
    if (item.transcribed) continue;
    item.transcribed = nextSeq(draft);
    draft.effects.push({ type: "transcribe", seq: item.transcribed, messageId: item.id });
  }
}

export function logOf(turn: Turn): "transcript" | typeof WORK_LOG {
  return turn.kind === "person" ? "transcript" : WORK_LOG;
}

export const UNKNOWN_OUTCOME =
  "This call was interrupted after it started, so its outcome is unknown. Check whether it took effect before you repeat it.";

/** Gives each pending tool call an error result, because providers reject a call that has no result. */
export function skipPending(draft: Draft, turn: Turn, why: string): void {
  for (const { of, index, name, started } of turn.pending) {
    const output = started ? UNKNOWN_OUTCOME : `This call was skipped: ${why}.`;
    append(draft, logOf(turn), { kind: "result", of, index, output, isError: true });
    journal(draft, turn.items, "tool_called", { tool: name, outcome: started ? "unknown" : "skipped", reason: why });
  }
  turn.pending = [];
}

/** Removes the turn from the state. The caller decides what happens to its messages. */
export function clearTurn(draft: Draft): void {
  const { state, now } = draft;
  if (state.turn?.steps) draft.effects.push({ type: "trim", log: "preambles", before: state.seq + 1 });
  state.turn = null;
  state.lastTurnEndedAt = now;
  for (const item of waitingPeople(state)) item.steer = item.steer && item.steer !== "also" ? "missed" : undefined;
}

/** Clears a turn that will not be resumed, and frees its lane slot. */
export function endTurn(draft: Draft, turn: Turn): void {
  const { state } = draft;
  if (turn.kind === "person") {
    skipPending(draft, turn, "the turn ended");
    state.streak += 1;
  } else {
    discardSystemProgress(draft);
    state.streak = 0;
  }
  clearTurn(draft);
  state.lane = null;
}

export function discardSystemProgress(draft: Draft): void {
  draft.state.suspended = null;
  draft.effects.push({ type: "trim", log: WORK_LOG, before: draft.state.seq + 1 });
}

export function endWithAnswer(draft: Draft, turn: Turn, thought: Extract<Thought, { type: "answer" }>): void {
  const text = paragraphs(thought.earlier, thought.text, thought.footnote);
  endTurn(draft, turn);
  const controls = turn.kind === "system" ? controlsFor(turn.items) : {};
  const reply = { seq: append(draft, "outbox", { text, ...controls }), role: "assistant", items: turn.items } as const;
  if (turn.kind === "person") {
    const entry = append(draft, "transcript", {
      kind: "answer",
      text: thought.text || (thought.earlier ?? ""),
      original: thought.original,
    });
    postReply(draft, { ...reply, background: false, fate: "answered", answer: entry, outside: outsideOf(draft, turn) });
  } else {
    postReply(draft, { ...reply, background: true, fate: "notified", outside: outsideOf(draft, turn) });
  }
}

/** Ends a system turn with no report from the agent. The events that must be told are still sent, verbatim. */
export function endWithoutReport(draft: Draft, turn: SystemTurn, fate: "silent" | "stopped", reason: string): void {
  endTurn(draft, turn);
  const urgent = turn.items.filter((item) => item.priority === "P1" || item.mustTell);
  if (urgent.length > 0) postVerbatim(draft, urgent, turn.summaries.overflow, `sent in its own words: ${reason}`);
  const rest = turn.items.filter((item) => !urgent.includes(item));
  settle(draft, rest, fate, { reason });
}

function outsideOf({ state }: Draft, turn: Turn): Outside[] {
  return union(state.outside, turn.outside);
}

/** Puts a task back to wait for another try, unless it has changed something or has had its tries. Says if it did. */
export function retryLater(draft: Draft, turn: Turn, reason: string): boolean {
  const [task] = turn.items;
  const waitMs = task?.kind === "event" ? TASK_RETRIES_MS[task.restarts ?? 0] : undefined;
  if (task?.kind !== "event" || waitMs === undefined || turn.changes) return false;
  endTurn(draft, turn);
  putBack(draft, [{ ...task, restarts: (task.restarts ?? 0) + 1, heldUntil: draft.now + waitMs }]);
  journal(draft, [task], "held", { reason: `for another try: ${reason}` });
  return true;
}

/** Lists what a failed turn had already changed, so that the person does not ask for it again by mistake. */
function changesOf({ changes, pending: [call] }: Turn): string | undefined {
  const all = call?.started ? merge(changes, summaryOf(`${call.name}, with an unknown outcome`)) : changes;
  return all ? `Before that I had already run:\n${bullets(all)}` : undefined;
}

/** `earlier` is what the model wrote beside its tool calls. */
export function failTurn(draft: Draft, turn: Turn, reason: string, earlier?: string): void {
  const changes = changesOf(turn);
  endTurn(draft, turn);
  if (turn.kind === "system" && turn.items[0]?.lane) {
    const seq = append(draft, "outbox", { text: paragraphs(`${reason}.`, changes, earlier) });
    const outside = outsideOf(draft, turn);
    postReply(draft, { seq, role: "notice", background: true, items: turn.items, fate: "failed", reason, outside });
    return;
  }
  if (turn.kind === "system") {
    // The agent could not decide which of these events matter, so send them all.
    postVerbatim(draft, turn.items, turn.summaries.overflow, `sent in its own words: ${reason}`);
    return;
  }
  append(draft, "transcript", {
    kind: "remark",
    text: "That request could not be answered, and the person was told so.",
  });
  const seq = append(draft, "outbox", {
    text: paragraphs(earlier, `Sorry, I could not answer that: ${reason}.`, changes),
  });
  postReply(draft, { seq, role: "notice", background: false, items: turn.items, fate: "failed", reason });
}
