/** Putting a request for approval to a chat, and working out which request an answer is for. */
import { formatDuration } from "../../util/text.ts";
import { type Draft, nextSeq } from "../draft.ts";
import { postNotice } from "../outbox/replies.ts";
import type { ApprovalAnswer, ApprovalRequest, Input } from "../protocol.ts";
import { awaitedApproval } from "../queries.ts";
import type { PersonMessage } from "../records.ts";
import type { ChatState } from "../state.ts";
import type { Question, RelayedQuestion } from "./pending.ts";
import { type AccessRules, mayCommand } from "./permit.ts";
import { actorOf } from "./provenance.ts";

/** An "/approve" or "/deny" with no number is refused this soon after the last: it may be for the earlier request. */
const AMBIGUOUS_ANSWER_MS = 10_000;
const MAX_RELAYED = 50;
const PLAIN_ANSWER_CHARS = 30;
const YES = /^(y|yes|yes,? please|yep|yeah|ok|okay|sure|approved?|go ahead|do it)$/;
const NO = /^(n|no|no,? thanks|nope|deny|denied)$/;

/** `id` is the number in "/approve 12", if the person gave one. */
export interface TypedAnswer {
  answer: ApprovalAnswer;
  id?: number;
}

export function parseAnswer(text: string): TypedAnswer | undefined {
  const [, verb, id, all] = /^\/(approve|deny)(?:\s+(\d+))?(\s+all)?$/.exec(text.trim().toLowerCase()) ?? [];
  if (!verb) return undefined;
  return { answer: verb === "deny" ? "deny" : all ? "all" : "approve", id: id === undefined ? undefined : Number(id) };
}

/** "yes" or "no", as the whole message. */
export function parsePlainAnswer({ text, attachments, forwards, via }: PersonMessage): TypedAnswer | undefined {
  if (via || attachments?.length || forwards?.length || text.length > PLAIN_ANSWER_CHARS) return undefined;
  const words = text
    .trim()
    .toLowerCase()
    .replace(/[.!]+$/, "");
  return YES.test(words) ? { answer: "approve" } : NO.test(words) ? { answer: "deny" } : undefined;
}

/** What the message says to a request. A plain word counts only from an operator, and right after the question. */
export function answerIn(state: ChatState, message: PersonMessage, access: AccessRules): TypedAnswer | undefined {
  const plain = parsePlainAnswer(message);
  if (!plain) return parseAnswer(message.text);
  const last = state.courier?.seq ?? state.lastSent;
  const question = openQuestions(state).find(({ replySeq }) => replySeq === last);
  // A reply to some other message is about that one.
  const isAboutIt = question && (!message.quote || message.quote.includes(`/approve ${question.id} `));
  return isAboutIt && mayCommand("operate", actorOf(message), access) ? plain : undefined;
}

/** Those put to this chat, about its own turn or another chat's. */
export function openQuestions(state: ChatState): (Question | RelayedQuestion)[] {
  const own = awaitedApproval(state);
  return [...(own?.status === "asked" ? [own] : []), ...state.relayed];
}

export function postQuestion(draft: Draft, { request, canWaive }: ApprovalRequest): Question {
  const { approvalMs } = draft.rules;
  const id = nextSeq(draft);
  const buttons = [
    { label: "Approve", command: `/approve ${id}` },
    { label: "Deny", command: `/deny ${id}` },
    ...(canWaive ? [{ label: "Approve this turn", command: `/approve ${id} all` }] : []),
  ];
  const how = `Answer /approve ${id} or /deny ${id} within ${formatDuration(approvalMs)}.`;
  const waive = canWaive ? ` /approve ${id} all stops such questions for the rest of this turn.` : "";
  const replySeq = postNotice(draft, `${request}\n\n${how}${waive}`, buttons);
  return { id, replySeq, until: draft.now + approvalMs, canWaive };
}

export function receiveQuestion(draft: Draft, input: Extract<Input, { type: "question" }>): void {
  const { state } = draft;
  const { chatId, key } = input;
  if (state.relayed.some((question) => question.key === key)) return;
  const others = state.relayed.filter((question) => question.chatId !== chatId);
  const replaces = others.length < state.relayed.length;
  state.relayed = [...others, { ...postQuestion(draft, input), chatId, key, replaces }].slice(-MAX_RELAYED);
}

/** The question that the message answers, or else the reply that says why it answers none. */
export function findQuestion(
  state: ChatState,
  message: PersonMessage,
  { id }: TypedAnswer,
  now: number,
): Question | RelayedQuestion | string {
  const open = openQuestions(state).filter(({ until }) => until > now);
  const [question, ...others] = open.filter((each) => id === undefined || each.id === id);
  if (!question) return id === undefined ? "Nothing is waiting for approval." : "That request is no longer waiting.";
  if (message.via === "inngest") return "Only a person in this chat can answer that.";
  // Otherwise a member could swap one request for another just before a bare "/approve".
  if (others.length > 0 || (id === undefined && "replaces" in question && question.replaces))
    return `Several requests have come. Give the number, as in /approve ${(others.at(-1) ?? question).id}.`;
  if (state.outbox.some(({ seq }) => seq === question.replySeq) && state.courier?.seq !== question.replySeq)
    return "The request has not reached you yet. Answer once you have read it.";
  if (id === undefined && now - (state.verdictAt ?? 0) < AMBIGUOUS_ANSWER_MS)
    return `That may have been meant for the last request. For this one, answer /approve ${question.id} or /deny ${question.id}.`;
  return question;
}
