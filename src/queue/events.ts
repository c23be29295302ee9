/** What happens to an event outside a turn: arrival, aging, auto-ack, and being sent verbatim. */
import { preview } from "../util/text.ts";
import { actionableEvents, hasRoomForReport } from "./batching.ts";
import { type Draft, journal, nextSeq, settle, take } from "./draft.ts";
import { byUrgency } from "./priority.ts";
import type { EventMessage } from "./records.ts";
import { postVerbatim } from "./replies.ts";
import type { Rules } from "./rules.ts";
import { awaitedApproval, type EventItem, waitingEvents, waitingPeople } from "./state.ts";
import { merge, summarize } from "./summary.ts";

export function receiveEvent(
  draft: Draft,
  message: EventMessage,
  { repeated, quiet }: { repeated?: boolean; quiet?: boolean },
): void {
  const { id, at, priority, type, task, authored, trace } = message;
  const line = preview(`${type}: ${message.text}`);
  draft.effects.push({ type: "store", message });
  if (type === "cron.heartbeat") {
    settle(draft, [message], "auto_acked", { reason: "heartbeats are never queued" });
  } else if (repeated) {
    settle(draft, [message], "duplicate", { reason: "the same source sent the same content a moment ago" });
  } else if (quiet && priority === "P2") {
    draft.state.held = summarize(draft.state.held, line);
    settle(draft, [message], "summarized", { reason: "held for the digest, in quiet hours" });
  } else {
    const direct = message.deliver === "direct";
    const lane = task && (task.kind === "delegate" ? "subagent" : "cron");
    draft.state.inbox.push({
      kind: "event",
      id,
      seq: nextSeq(draft),
      at,
      priority,
      direct,
      preview: line,
      lane,
      authored,
      trace,
    });
    journal(draft, [message], "queued");
    enforceEventCap(draft);
  }
}

export function enforceEventCap(draft: Draft): void {
  const { state, rules } = draft;
  const events = waitingEvents(state);
  if (events.length <= rules.events.cap) return;
  const leastUrgentFirst = events.sort((a, b) => b.priority.localeCompare(a.priority) || a.seq - b.seq);
  const excess = take(draft, leastUrgentFirst.slice(0, events.length - rules.events.cap));
  settle(draft, excess, "summarized", { reason: `over ${rules.events.cap} events were waiting` });
  for (const item of excess) {
    const kind = item.priority === "P3" && !item.direct ? "noise" : "overflow";
    state[kind] = summarize(state[kind], item.preview);
  }
}

/** When a waiting event will be promoted or auto-acked, if it ever will. */
export function nextChange(
  item: EventItem,
  { events }: Rules,
): { at: number; what: "auto-ack" | "promote" } | undefined {
  if (item.direct || item.lane || item.promoted || item.priority === "P1") return undefined;
  return item.priority === "P3" && events.autoAckMs <= events.agingMs
    ? { at: item.at + events.autoAckMs, what: "auto-ack" }
    : { at: item.at + events.agingMs, what: "promote" };
}

export function ageEvents(draft: Draft): void {
  const { state, rules, now } = draft;
  const acked: EventItem[] = [];
  for (const item of waitingEvents(state)) {
    const change = nextChange(item, rules);
    if (!change || change.at > now) continue;
    if (change.what === "auto-ack") {
      acked.push(item);
      state.acked = summarize(state.acked, item.preview);
    } else {
      const from = item.priority;
      item.priority = from === "P3" ? "P2" : "P1";
      item.promoted = true;
      journal(draft, [item], "promoted", { reason: `from ${from}` });
    }
  }
  settle(draft, take(draft, acked), "auto_acked");
  // When waiting P3 events are auto-acked, so are the P3 events that were over the cap.
  if (acked.length > 0) {
    state.acked = merge(state.noise, state.acked);
    state.noise = null;
  }
}

/** Sends events with no model call: the direct ones, and one that has waited through `fairnessTurns` turns. */
export function sendEventsVerbatim(draft: Draft): void {
  const { state, rules } = draft;
  const nextEvent = actionableEvents(state)[0];
  if (!nextEvent && state.turn?.kind !== "system") state.streak = 0;
  if (!hasRoomForReport(state)) return;

  const items = byUrgency(waitingEvents(state).filter((item) => item.direct));
  if (nextEvent && !state.turn && state.streak >= rules.events.fairnessTurns && waitingPeople(state).length > 0) {
    items.push(nextEvent);
    state.streak = 0;
  }
  // An approval can take minutes, and P1 events cannot wait that long.
  if (awaitedApproval(state)) items.push(...actionableEvents(state).filter(({ priority }) => priority === "P1"));
  // If no event is left to carry the overflow summary, send the summary by itself.
  if (items.length === 0 && (nextEvent || !state.overflow)) return;
  postVerbatim(draft, take(draft, items), state.overflow);
  state.overflow = null;
}
