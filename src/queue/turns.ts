/** How a turn starts and how it ends by itself. */
import { paragraphs } from "../util/text.ts";
import type { Batch } from "./batching.ts";
import { append, type Draft, journal, nextSeq, settle, take } from "./draft.ts";
import type { Thought } from "./protocol.ts";
import { WORK_LOG } from "./records.ts";
import { postReply, postVerbatim } from "./replies.ts";
import type { Rules } from "./rules.ts";
import { type Item, type PersonItem, type SystemTurn, type Turn, waitingEvents, waitingPeople } from "./state.ts";
import { bullets, summarize } from "./summary.ts";

export function timeAllowed(rules: Rules, [first]: readonly Item[]): number {
  return first?.kind === "event" && first.lane === "subagent" ? rules.taskTimeoutMs : rules.turnTimeoutMs;
}

export function startTurn(draft: Draft, batch: Batch): void {
  const { state, rules, now } = draft;
  const base = { id: nextSeq(draft), startedAt: now, deadline: now + timeAllowed(rules, batch.items), crashes: 0 };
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
    journal(draft, batch.items, "started", { turn: base.id });
    return;
  }
  const routine = waitingEvents(state).filter((item) => item.priority === "P3" && !item.direct);
  for (const item of routine) state.noise = summarize(state.noise, item.preview);
  settle(draft, take(draft, routine), "coalesced", { turn: base.id });

  const { suspended, overflow, noise } = state;
  const progress = suspended ?? { steps: 0, pending: [] };
  state.turn = {
    ...base,
    ...progress,
    kind: "system",
    items: take(draft, batch.items),
    overflow,
    noise,
    toldToWait: false,
  };
  journal(draft, batch.items, suspended ? "resumed" : "started", { turn: base.id });
  state.suspended = state.overflow = state.noise = null;
}

export function transcribe(draft: Draft, items: readonly PersonItem[]): void {
  const { state } = draft;
  if (state.dropped) {
    const text = `Too many messages were waiting, and these were left out:\n${bullets(state.dropped)}`;
    append(draft, "transcript", { kind: "remark", text });
    state.dropped = null;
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
  for (const { of, index, started } of turn.pending) {
    const output = started ? UNKNOWN_OUTCOME : `This call was skipped: ${why}.`;
    append(draft, logOf(turn), { kind: "result", of, index, output, isError: true });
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
  const reply = { seq: append(draft, "outbox", { text }), role: "assistant", items: turn.items } as const;
  if (turn.kind === "person") {
    const entry = append(draft, "transcript", {
      kind: "answer",
      text: thought.text || (thought.earlier ?? ""),
      original: thought.original,
    });
    postReply(draft, { ...reply, background: false, fate: "answered", answer: entry });
  } else {
    postReply(draft, { ...reply, background: true, fate: "notified" });
  }
}

/** Ends a system turn with no report from the agent. Its P1 events are still sent, verbatim. */
export function endWithoutReport(draft: Draft, turn: SystemTurn, fate: "silent" | "stopped", reason: string): void {
  endTurn(draft, turn);
  const urgent = turn.items.filter((item) => item.priority === "P1");
  if (urgent.length > 0) postVerbatim(draft, urgent, turn.overflow, `sent in its own words: ${reason}`);
  const rest = turn.items.filter((item) => item.priority !== "P1");
  settle(draft, rest, fate, { reason });
}

/** Lists what a failed turn had already changed, so that the person does not ask for it again by mistake. */
function changesOf({ changes, pending: [call] }: Turn): string | undefined {
  const all = call?.started ? summarize(changes ?? null, `${call.name}, with an unknown outcome`) : changes;
  return all ? `Before that I had already run:\n${bullets(all)}` : undefined;
}

/** `earlier` is what the model wrote beside its tool calls. */
export function failTurn(draft: Draft, turn: Turn, reason: string, earlier?: string): void {
  const changes = changesOf(turn);
  endTurn(draft, turn);
  if (turn.kind === "system" && turn.items[0]?.lane) {
    const seq = append(draft, "outbox", { text: paragraphs(`${reason}.`, changes, earlier) });
    postReply(draft, { seq, role: "notice", background: true, items: turn.items, fate: "failed", reason });
    return;
  }
  if (turn.kind === "system") {
    // The agent could not decide which of these events matter, so send them all.
    postVerbatim(draft, turn.items, turn.overflow, `sent in its own words: ${reason}`);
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
