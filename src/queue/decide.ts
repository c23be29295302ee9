/** The queue's entry point. It does no I/O and reads no clock: the same arguments give the same decision. */

import { advance } from "./advance.ts";
import { askApproval, closeQuestions, expireApproval, receiveAnswer } from "./authority/approvals.ts";
import { receiveQuestion } from "./authority/questions.ts";
import { append, type Draft, journal } from "./draft.ts";
import { sendFile } from "./files/kept.ts";
import { recordReading, renewReading } from "./files/reading.ts";
import { flushDigest } from "./inbox/digest.ts";
import { deleteMessage, dropDeleted, editMessage } from "./inbox/edits.ts";
import { ageEvents, receiveEvent, releaseEvents } from "./inbox/events.ts";
import { receiveMessage } from "./inbox/messages.ts";
import { withdrawEvent } from "./inbox/withdrawal.ts";
import { cancel, stopActor } from "./interruption.ts";
import { claim, expireLeases, leaseOf, release } from "./leases.ts";
import { dispatch, expireReplies, recordSent, recordUnsent } from "./outbox/delivery.ts";
import { postNotice } from "./outbox/replies.ts";
import type { Decision, DecisionContext, Input, Ticket } from "./protocol.ts";
import { beingRead } from "./queries.ts";
import type { ChatState } from "./state.ts";
import { recordResult, recordSpent, recordThought } from "./steps.ts";

export function decide(before: ChatState, input: Input, context: DecisionContext): Decision {
  const draft: Draft = { ...context, state: copy(before), effects: [] };
  // Apply a run's or courier's report before the timeouts, so that a late one still counts if nobody has taken over.
  const isReport = "ticket" in input || input.type === "sent" || input.type === "unsent";
  if (!isReport) applyTimeouts(draft);
  if ("spent" in input) recordSpent(draft, input.spent ?? []);
  apply(draft, input);
  if (isReport || input.type === "restart" || input.type === "run-failed") applyTimeouts(draft);
  dropDeleted(draft);
  closeQuestions(draft, before);
  advance(draft);
  return { state: draft.state, effects: draft.effects };
}

/** A deep copy of plain JSON. With a full inbox, it is much faster than `structuredClone`. */
function copy<T>(value: T): T {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(copy) as T;
  const copied = { ...value };
  for (const key in copied) if (typeof copied[key] === "object") copied[key] = copy(copied[key]);
  return copied;
}

function applyTimeouts(draft: Draft): void {
  expireLeases(draft);
  expireApproval(draft);
  expireReplies(draft);
  ageEvents(draft);
}

function apply(draft: Draft, input: Input): void {
  switch (input.type) {
    case "message":
      receiveMessage(draft, input);
      return;
    case "edit":
      editMessage(draft, input);
      return;
    case "delete":
      deleteMessage(draft, input);
      return;
    case "reading":
      renewReading(draft, input.messageId);
      return;
    case "read":
      recordReading(draft, input);
      return;
    case "file":
      sendFile(draft, input.file);
      return;
    case "event":
      receiveEvent(draft, input.message, input);
      return;
    case "release-events":
      releaseEvents(draft, (heldUntil) => heldUntil === input.heldUntil);
      return;
    case "withdraw":
      withdrawEvent(draft, input);
      return;
    case "notice":
    case "greeting":
      postNotice(draft, input.text);
      return;
    case "question":
      receiveQuestion(draft, input);
      return;
    case "approval-answer":
      receiveAnswer(draft, input);
      return;
    case "revoke":
      stopActor(draft, input.actor, "its sender's access was revoked");
      return;
    case "digest":
      flushDigest(draft, input.id);
      return;
    case "cancel":
      cancel(draft, input.runId);
      return;
    case "run-failed":
      if (draft.state.run?.status === "leased" && draft.state.run.id === input.runId) draft.state.run.until = draft.now;
      return;
    case "summary": {
      const before = append(draft, "summaries", { text: input.text, through: input.through });
      draft.effects.push({ type: "trim", log: "summaries", before });
      delete draft.state.crowded;
      draft.state.summarized = true;
      return;
    }
    case "redelivery":
      journal(draft, [input.message], "redelivered");
      return;
    case "claim":
      journal(draft, [input.message], "dispatched", { runId: input.ticket.runId, eventId: input.eventId });
      claim(draft, input.ticket);
      return;
    case "dispatch":
      dispatch(draft, input.courier);
      return;
    case "sent":
      recordSent(draft, input);
      return;
    case "unsent":
      recordUnsent(draft, input);
      return;
    case "restart":
      for (const lease of [draft.state.run, draft.state.courier]) if (lease) lease.until = draft.now;
      for (const { reading } of beingRead(draft.state)) reading.until = draft.now;
      return;
    case "spent":
    case "tick":
      return;
    default:
      applyUnderLease(draft, input);
  }
}

/** Ignores the input unless its run still holds the lease, in the current generation. */
function applyUnderLease(draft: Draft, input: Exclude<Extract<Input, { ticket: Ticket }>, { type: "claim" }>): void {
  const { state, rules, now } = draft;
  const lease = leaseOf(state, input.ticket);
  if (!lease) return;
  lease.until = now + rules.leaseMs;
  if (input.type === "release") release(draft);

  const { turn } = state;
  if (turn && input.type === "working") journal(draft, turn.items.slice(0, 1), "working", { reason: input.on });
  if (!turn || !("step" in input) || input.step !== lease.steps) return;
  if (input.type === "tool-start") {
    if (turn.pending[0]) turn.pending[0].started = true;
    return;
  }
  lease.steps += 1;
  if (input.type === "thought" && input.crowded) state.crowded = true;
  if (input.type === "thought") recordThought(draft, turn, input.thought);
  else if (input.type === "approval-request") askApproval(draft, turn, input);
  else recordResult(draft, turn, input.result, input.change);
}
