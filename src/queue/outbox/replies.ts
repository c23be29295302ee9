/** Putting replies into the outbox, and taking them out undelivered. */
import type { Outside } from "../authority/permit.ts";
import { union } from "../authority/permit.ts";
import { authorityOfItems } from "../authority/provenance.ts";
import { append, type Draft, nextSeq, settle } from "../draft.ts";
import type { Fate } from "../journal.ts";
import type { Button, Controls } from "../records.ts";
import type { EventItem, Reply, Summary } from "../state.ts";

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
export function postVerbatim(draft: Draft, items: EventItem[], overflow: Summary | undefined, reason?: string): void {
  const seq = nextSeq(draft);
  const messageIds = items.map((item) => item.id);
  draft.effects.push({ type: "verbatim", seq, messageIds, overflow, controls: controlsFor(items) });
  const role = items.length > 0 && !overflow && items.every((item) => item.authored) ? "assistant" : "notice";
  const outside = union<Outside>(authorityOfItems(items).outside, overflow && ["event"], overflow?.outside);
  postReply(draft, { seq, role, background: true, items, fate: "notified", outside, overflow, reason });
}

/** Acknowledge, Mute and Look into it, if any of the events is an alert that waits for someone. */
export function controlsFor(items: readonly EventItem[]): Controls {
  const [first, ...others] = union(items.flatMap(({ handle }) => handle ?? []));
  if (!first) return {};
  const target = others.length > 0 ? "all" : first;
  const buttons = [
    { label: "Acknowledge", command: `/ack ${target}` },
    { label: "Mute for 1h", command: `/mute ${target} 1h` },
    { label: "Look into it", command: `/look ${target}` },
  ];
  return { buttons, hint: `Answer /ack ${target}, /mute ${target} 1h or /look ${target}.` };
}

export function isAlert({ items }: Reply): boolean {
  return items.some(({ priority }) => priority === "P1");
}

export function isBeingSent({ state }: Draft, reply: Reply): boolean {
  return state.courier?.seq === reply.seq;
}

export function hasStartedSending(draft: Draft, reply: Reply): boolean {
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
  settle(draft, reply.items, fate, { reason, ...((reply.maybeSent || reply.sent > 0) && { maybeSent: true }) });
  if (fate !== "stopped") draft.effects.push({ type: "undelivered", reason, isAlert: isAlert(reply) });
}
