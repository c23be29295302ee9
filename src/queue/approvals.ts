/** Tool calls that need a person's approval. While one waits, its turn gives up its run and its lane slot. */
import { formatDuration } from "../util/text.ts";
import { type Draft, journal, nextSeq } from "./draft.ts";
import type { PersonMessage } from "./records.ts";
import { isBeingSent, postNotice, removeReply } from "./replies.ts";
import { awaitedApproval, type ChatState, type Turn } from "./state.ts";
import { recordResult } from "./steps.ts";

/** An "/approve" or "/deny" with no number is refused this soon after the last: it may be for the earlier request. */
const AMBIGUOUS_ANSWER_MS = 10_000;

/** `request` names the tool and its exact arguments. */
export function askApproval(draft: Draft, turn: Turn, request: string): void {
  const [call] = turn.pending;
  if (!call || call.approval) return;
  const { approvalMs } = draft.rules;
  const id = nextSeq(draft);
  const buttons = [
    { label: "Approve", command: `/approve ${id}` },
    { label: "Deny", command: `/deny ${id}` },
  ];
  const how = `Answer /approve ${id} or /deny ${id} within ${formatDuration(approvalMs)}.`;
  const question = postNotice(draft, `${request}\n\n${how}`, buttons);
  call.approval = { status: "asked", id, question, until: draft.now + approvalMs };
  journal(draft, turn.items, "approval_asked", { reason: call.name });
}

/** `id` is the number in "/approve 12", if the person gave one. Returns the reply. */
export function answerApproval(
  draft: Draft,
  message: PersonMessage,
  approved: boolean,
  id: string | undefined,
): string {
  const { state, now } = draft;
  const { turn, outbox, verdictAt = 0 } = state;
  const approval = awaitedApproval(state);
  const call = turn?.pending[0];
  if (!turn || !call || !approval || (id !== undefined && id !== String(approval.id))) {
    return id === undefined ? "Nothing is waiting for approval." : "That request is no longer waiting.";
  }
  if (message.via === "inngest") return "Only a person in this chat can answer that.";
  const unsent = outbox.find(({ seq }) => seq === approval.question);
  if (unsent && !isBeingSent(draft, unsent))
    return "The request has not reached you yet. Answer once you have read it.";
  if (id === undefined && now - verdictAt < AMBIGUOUS_ANSWER_MS)
    return `That may have been meant for the last request. For this one, answer /approve ${approval.id} or /deny ${approval.id}.`;

  state.verdictAt = now;
  journal(draft, turn.items, approved ? "approved" : "denied", { by: message.id, reason: call.name });
  if (approved) call.approval = { status: "granted" };
  else recordResult(draft, turn, { output: "The person denied this call, so it was not run.", isError: true });
  return approved ? "Approved." : "Denied.";
}

export function expireApproval(draft: Draft): void {
  const { turn } = draft.state;
  const approval = awaitedApproval(draft.state);
  if (!turn || !approval || approval.until > draft.now) return;
  journal(draft, turn.items, "denied", { reason: "nobody answered in time" });
  recordResult(draft, turn, { output: "Nobody approved this call in time, so it was not run.", isError: true });
}

/** If a request ended (it timed out, or was stopped) before its question was sent, do not send the question. */
export function dropUnsentQuestion(draft: Draft, before: ChatState): void {
  const asked = awaitedApproval(before);
  if (!asked || asked.id === awaitedApproval(draft.state)?.id) return;
  const unsent = draft.state.outbox.find(({ seq }) => seq === asked.question);
  if (unsent && !isBeingSent(draft, unsent)) removeReply(draft, unsent);
}
