/** Sending the outbox, one chunk at a time. Whoever sends a chunk (the courier) holds a short lease meanwhile. */

import { clip } from "../../util/text.ts";
import { union } from "../authority/permit.ts";
import { append, type Draft, putBack, settle } from "../draft.ts";
import { supersede } from "../interruption.ts";
import type { Input, SendFailure } from "../protocol.ts";
import { replyId } from "../records.ts";
import type { ChatState, Item, Reply } from "../state.ts";
import { abandon, isBeingSent, postNotice, removeReply } from "./replies.ts";

/** A report names this many of its events, so that a later turn can follow their links. */
const EVENTS_NAMED = 20;
const REASON_CHARS = 300;
const FIRST_RETRY_MS = 500;
const LONGEST_RETRY_MS = 30_000;
const UPLOAD_MS = 120_000;
const REPORTS_WAIT_MS = 24 * 3_600_000;

/** When the next chunk may be sent. Undefined if the outbox is empty, or a chunk is being sent. */
export function sendAt({ outbox: [head], courier, sendAfter }: ChatState): number | undefined {
  return head && !courier ? Math.max(sendAfter, head.retryAt ?? 0) : undefined;
}

export function canSend(state: ChatState, now: number): boolean {
  return (sendAt(state) ?? Number.POSITIVE_INFINITY) <= now;
}

export function dispatch({ state, rules, now }: Draft, courier: string): void {
  const head = state.outbox[0];
  if (!head || !canSend(state, now)) return;
  state.courier = { id: courier, seq: head.seq, until: now + rules.leaseMs + (head.file ? UPLOAD_MS : 0) };
}

/** Counts the chunk even if the courier's lease has run out, because the chunk did reach the chat. */
export function recordSent(draft: Draft, { courier, seq, chunk, text }: Extract<Input, { type: "sent" }>): void {
  const { state, now } = draft;
  if (state.courier?.id === courier) state.courier = null;
  const reply = state.outbox.find((other) => other.seq === seq);
  if (reply?.sent !== chunk) return;
  reply.sent += 1;
  reply.failures = 0;
  state.lastSent = seq;
  if (text === undefined) {
    applyInterruption(draft, reply);
    return;
  }
  removeReply(draft, reply);
  // A task's reply is forwarded to the chat that the task works for, and is recorded there instead.
  const isTask = reply.items.some((item) => item.kind === "event" && item.lane);
  const { role, file, outside } = reply;
  const marks = reply.background || reply.answer !== undefined ? { outside } : { incidental: true };
  if (!isTask) append(draft, "history", { id: replyId(seq), role, text, at: now, file, ...marks });
  if (!isTask && reply.background) {
    const events = reply.items.slice(0, EVENTS_NAMED).map(({ id }) => id);
    append(draft, "transcript", { kind: "report", text, at: now, verbatim: reply.role === "notice", events });
    state.outside = union(state.outside, reply.outside);
  }
  settle(draft, reply.items, reply.fate, { reason: reply.reason, reply: replyId(seq) });
}

export function recordUnsent(draft: Draft, input: Omit<Extract<Input, { type: "unsent" }>, "type">): void {
  const { courier, failure } = input;
  const { state, now } = draft;
  if (state.courier?.id !== courier) return;
  const reply = state.outbox.find((other) => isBeingSent(draft, other));
  state.courier = null;
  if (!reply) return;
  if (input.maybeSent) reply.maybeSent = true;
  if (failure.kind === "permanent") {
    abandon(draft, reply, "failed", `the platform refused the reply: ${failure.reason}`);
    if (reply.file) postNotice(draft, `I could not send ${reply.file.name}: ${failure.reason}`);
    return;
  }
  if (failure.afterMs !== undefined) state.sendAfter = now + failure.afterMs;
  else reply.retryAt = now + Math.min(FIRST_RETRY_MS * 2 ** reply.failures, LONGEST_RETRY_MS);
  reply.failures += 1;
  reply.lastFailure = clip(failure.reason, REASON_CHARS);
  applyInterruption(draft, reply);
}

function applyInterruption(draft: Draft, reply: Reply): void {
  const { overtaken } = reply;
  delete reply.overtaken;
  if (overtaken?.how === "stopped") abandon(draft, reply, "stopped", "stopped while it was being sent");
  if (overtaken?.how === "superseded" && reply.sent === 0) supersede(draft, overtaken.sender, overtaken.by);
}

function isReport(item: Item): boolean {
  return item.kind === "event" && item.authored !== undefined;
}

export function expireReplies(draft: Draft): void {
  const { state, rules, now } = draft;
  if (state.courier && state.courier.until <= now) {
    const failure: SendFailure = { kind: "temporary", reason: "its sender went away", afterMs: 0 };
    recordUnsent(draft, { courier: state.courier.id, failure, maybeSent: true });
  }
  for (const reply of state.outbox) {
    if (reply.at + rules.replyExpiryMs > now || isBeingSent(draft, reply)) continue;
    // A reminder or a task's result was asked for, so it waits for a new reply, unless too many already do.
    const room = reply.sent > 0 ? 0 : Math.max(0, rules.events.cap - state.inbox.length);
    const kept = reply.items.filter((item) => isReport(item) && now - item.at < REPORTS_WAIT_MS).slice(0, room);
    putBack(draft, kept);
    reply.items = reply.items.filter((item) => !kept.includes(item));
    abandon(draft, reply, "expired", "the reply could not be delivered in time");
  }
}
