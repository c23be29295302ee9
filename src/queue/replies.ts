/** Putting replies into the outbox, and taking them out undelivered. */
import { append, type Draft, nextSeq, settle } from "./draft.ts";
import type { Button, Fate } from "./records.ts";
import type { EventItem, Reply, Summary } from "./state.ts";

/** Limits on waiting replies, and on the people's messages that they answer. Reached only while a channel is down. */
const MAX_REPLIES = 50;
const MAX_MESSAGES = 100;

type NewReply = Omit<Reply, "at" | "sent" | "failures">;

export function postReply(draft: Draft, reply: NewReply): void {
  const { state, now } = draft;
  const firstBackground = state.outbox.findIndex((other) => other.background);
  const place = reply.background || firstBackground < 0 ? state.outbox.length : firstBackground;
  state.outbox.splice(place, 0, { ...reply, at: now, sent: 0, failures: 0 });

  for (const oldest of state.outbox.filter((other) => other.seq !== reply.seq && !hasStartedSending(draft, other))) {
    const messages = state.outbox.reduce((sum, other) => sum + (other.background ? 0 : other.items.length), 0);
    const overfull = state.outbox.length > MAX_REPLIES || (messages > MAX_MESSAGES && oldest.items.length > 0);
    if (overfull && !oldest.background) abandon(draft, oldest, "expired", "too many replies were waiting");
  }
}

/** Queues a notice from the gateway itself, such as a command's reply, and returns its `seq`. */
export function postNotice(draft: Draft, text: string, buttons?: Button[]): number {
  const seq = append(draft, "outbox", { text, buttons });
  postReply(draft, { seq, role: "notice", background: false, items: [], fate: "handled" });
  return seq;
}

/** Queues the events' own texts as a reply, with no model call. */
export function postVerbatim(draft: Draft, items: EventItem[], overflow: Summary | null, reason?: string): void {
  const seq = nextSeq(draft);
  draft.effects.push({ type: "verbatim", seq, messageIds: items.map((item) => item.id), overflow });
  const role = items.length > 0 && !overflow && items.every((item) => item.authored) ? "assistant" : "notice";
  postReply(draft, { seq, role, background: true, items, fate: "notified", ...(reason && { reason }) });
}

export function isBeingSent({ state }: Draft, reply: Reply): boolean {
  return state.courier?.seq === reply.seq;
}

function hasStartedSending(draft: Draft, reply: Reply): boolean {
  return reply.sent > 0 || isBeingSent(draft, reply);
}

export function removeReply(draft: Draft, reply: Reply): void {
  const { state } = draft;
  state.outbox = state.outbox.filter((other) => other !== reply);
  const before = Math.min(state.seq + 1, ...state.outbox.map((other) => other.seq));
  draft.effects.push({ type: "trim", log: "outbox", before });
}

/** Removes a reply. If none of it was sent, also hides it from the model, which would think that it had answered. */
export function withdraw(draft: Draft, reply: Reply): void {
  removeReply(draft, reply);
  if (reply.answer !== undefined && reply.sent === 0)
    append(draft, "transcript", { kind: "retraction", of: reply.answer });
}

export function abandon(draft: Draft, reply: Reply, fate: Fate, reason: string): void {
  withdraw(draft, reply);
  settle(draft, reply.items, fate, { reason });
  if (fate !== "stopped") draft.effects.push({ type: "undelivered", reason });
}
