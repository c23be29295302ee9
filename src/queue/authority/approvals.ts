/** Tool calls that need an operator's approval. While one waits, its turn gives up its run and its lane slot. */
import { type Draft, journal } from "../draft.ts";
import { isBeingSent, postNotice, removeReply } from "../outbox/replies.ts";
import type { ApprovalAnswer, Input } from "../protocol.ts";
import { awaitedApproval } from "../queries.ts";
import type { PersonMessage } from "../records.ts";
import type { ChatState, Turn } from "../state.ts";
import { recordDenial } from "../steps.ts";
import { findQuestion, openQuestions, postQuestion, type TypedAnswer } from "./questions.ts";

export function askApproval(draft: Draft, turn: Turn, input: Extract<Input, { type: "approval-request" }>): void {
  const [call] = turn.pending;
  if (!call || call.approval) return;
  const { key, canWaive } = input;
  call.approval = key
    ? { status: "relayed", key, canWaive, until: draft.now + draft.rules.approvalMs }
    : { status: "asked", ...postQuestion(draft, input) };
  if (key && turn.kind === "person")
    postNotice(draft, `I need an operator's approval for ${call.name}, and have asked.`);
  if (turn.kind === "system" && !key) for (const item of turn.items) item.quoted = true;
  journal(draft, turn.items, "approval_asked", { reason: call.name });
}

/** Carries out "/approve" or "/deny" for this chat's own turn, and returns the reply. */
export function answerApproval(draft: Draft, message: PersonMessage, typed: TypedAnswer): string {
  const question = findQuestion(draft.state, message, typed, draft.now);
  if (typeof question === "string") return question;
  // It arrived while this answer was on its way, so the answer cannot have been meant for it.
  if ("key" in question) return "That request is no longer waiting.";
  draft.state.verdictAt = draft.now;
  applyAnswer(draft, typed.answer, message.id);
  return replyToAnswer(typed.answer, question.canWaive);
}

export function replyToAnswer(answer: ApprovalAnswer, canWaive: boolean | undefined): string {
  if (answer !== "all") return answer === "deny" ? "Denied." : "Approved.";
  return canWaive ? "Approved for the rest of the turn." : "Approved, for this call only.";
}

export function receiveAnswer(draft: Draft, { key, answer, by }: Extract<Input, { type: "approval-answer" }>): void {
  const approval = awaitedApproval(draft.state);
  if (approval?.status === "relayed" && approval.key === key) applyAnswer(draft, answer, by);
}

function applyAnswer(draft: Draft, answer: ApprovalAnswer, by: string): void {
  const { turn } = draft.state;
  const call = turn?.pending[0];
  if (!turn || !call) return;
  if (answer === "all" && awaitedApproval(draft.state)?.canWaive) turn.waived = true;
  journal(draft, turn.items, answer === "deny" ? "denied" : "approved", { by, reason: call.name });
  if (answer !== "deny") call.approval = { status: "granted" };
  else recordDenial(draft, turn, "The person denied this call, so it was not run.");
}

export function expireApproval(draft: Draft): void {
  const { state, now } = draft;
  state.relayed = state.relayed.filter(({ until }) => until > now);
  const approval = awaitedApproval(state);
  if (!state.turn || !approval || approval.until > now) return;
  journal(draft, state.turn.items, "denied", { reason: "nobody answered in time" });
  recordDenial(draft, state.turn, "Nobody approved this call in time, so it was not run.");
}

/** Deals with the requests that this decision has ended. An unsent question is dropped; a withdrawn one is said to be. */
export function closeQuestions(draft: Draft, before: ChatState): void {
  const open = openQuestions(draft.state).map(({ replySeq }) => replySeq);
  const ended = openQuestions(before).filter(({ replySeq }) => !open.includes(replySeq));
  const unsent = draft.state.outbox.filter(
    (reply) => ended.some(({ replySeq }) => replySeq === reply.seq) && !isBeingSent(draft, reply),
  );
  for (const reply of unsent) removeReply(draft, reply);

  const [asked, call] = [awaitedApproval(before), before.turn?.pending[0]];
  if (!asked || !call || awaitedApproval(draft.state) || isAccountedFor(draft)) return;
  const wasTold =
    asked.status === "asked"
      ? !unsent.some(({ seq, sent }) => seq === asked.replySeq && sent === 0)
      : before.turn?.kind === "person";
  if (!wasTold) return;
  const later = draft.state.suspended?.pending[0]?.of === call.of ? " I will ask again later." : "";
  postNotice(draft, `I have withdrawn my request to use ${call.name}, so it has not run.${later}`);
}

/** The request got its answer or ran out of time, or a command such as /stop has a reply that says what it did. */
function isAccountedFor({ effects }: Draft): boolean {
  const types = ["message.approved", "message.denied", "message.handled"];
  return effects.some((effect) => effect.type === "journal" && types.includes(effect.entry.type));
}
