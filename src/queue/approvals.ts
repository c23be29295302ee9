/** A tool call that needs a person's yes. While it waits, its turn keeps no run and no slot. */

import { formatDuration } from "../util/text.ts";
import { type Draft, journal, nextSeq } from "./draft.ts";
import type { PersonMessage } from "./records.ts";
import { isOnItsWay, remove, tell } from "./replies.ts";
import { awaitedApproval, type ChatState, type Turn } from "./state.ts";
import { recordResult } from "./steps.ts";

/** A bare answer this soon after another may be a repeat of it, or someone else's, and meant for the earlier question. */
const ECHO_MS = 10_000;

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
  const question = tell(draft, `${request}\n\n${how}`, buttons);
  call.approval = { status: "asked", id, question, until: draft.now + approvalMs };
  journal(draft, turn.items, "approval_asked", { reason: call.name });
}

/** `id` ties the answer to its own question. */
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
  if (unsent && !isOnItsWay(draft, unsent)) return "The request has not reached you yet. Answer once you have read it.";
  if (id === undefined && now - verdictAt < ECHO_MS)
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

/** However a request came to its end, a question that has not gone out by then is not sent. */
export function dropUnsentQuestion(draft: Draft, before: ChatState): void {
  const asked = awaitedApproval(before);
  if (!asked || asked.id === awaitedApproval(draft.state)?.id) return;
  const unsent = draft.state.outbox.find(({ seq }) => seq === asked.question);
  if (unsent && !isOnItsWay(draft, unsent)) remove(draft, unsent);
}
