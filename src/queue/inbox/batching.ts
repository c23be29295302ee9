/** Which waiting messages make the next turn, and when it may start. */

import { byUrgency, score } from "../priority.ts";
import { readyEvents, waitingPeople } from "../queries.ts";
import type { ChatLane, Rules } from "../rules.ts";
import type { ChatState, EventItem, PersonItem } from "../state.ts";

export type Batch = { readyAt: number; rank: number } & (
  | { lane: "main"; items: PersonItem[] }
  | { lane: Exclude<ChatLane, "main">; items: EventItem[] }
);

/** Undefined while the files of the messages that are next are being read, so that no run waits for that. */
export function nextBatch(state: ChatState, rules: Rules): Batch | undefined {
  const people = peopleBatch(state, rules);
  if (!people) return eventBatch(state);
  return people.items.some((item) => "reading" in item && item.reading) ? undefined : people;
}

function peopleBatch(state: ChatState, { queue }: Rules): Batch | undefined {
  const waiting = waitingPeople(state);
  const rushed = waiting.filter((item) => item.rush);
  const head = rushed[0] ?? waiting[0];
  if (!head) return undefined;
  const anchors = rushed.length > 0 ? rushed : [head];
  const items = waiting.filter((item) => anchors.some((anchor) => anchor === item || shareTurn(anchor, item)));
  if (head.rush) return { lane: "main", items, rank: score(head), readyAt: 0 };

  // Late messages wait until everyone in the chat has stopped writing. Others wait only for their own batch.
  const last = (head.late ? waiting : items).at(-1) ?? head;
  const quietMs = (items.at(-1) ?? head).quietMs;
  const latest = Math.max(head.at, state.lastTurnEndedAt) + Math.max(queue.maxBatchMs, head.late ? quietMs : 0);
  return { lane: "main", items, rank: score(head), readyAt: Math.min(last.at + quietMs, latest) };
}

function shareTurn(anchor: PersonItem, other: PersonItem): boolean {
  if (anchor.album !== undefined && anchor.album === other.album) return true;
  if (anchor.sharesWith === "nobody" || other.sharesWith === "nobody") return false;
  return anchor.sharesWith === "everyone" || anchor.sender === other.sender;
}

/** The waiting events that need a system turn, most urgent first. */
export function actionableEvents(state: ChatState): EventItem[] {
  return byUrgency(readyEvents(state).filter((item) => item.priority !== "P3" && !item.direct));
}

/** No new report is written while one is undelivered. So a slow channel gets a few merged reports, not many. */
export function hasRoomForReport(state: ChatState): boolean {
  return !state.outbox.some((reply) => reply.background);
}

export function laneOf({ lane, apart }: EventItem): Exclude<ChatLane, "main"> {
  return lane ?? (apart ? "subagent" : "system");
}

/** A turn has one agent. The one whose turn was suspended goes first, since the work log is its own. */
function eventBatch(state: ChatState): Batch | undefined {
  const { suspended } = state;
  const events = actionableEvents(state);
  const head = (suspended && events.find(({ agent }) => agent === suspended.agent)) || events[0];
  if (!head || !hasRoomForReport(state)) return undefined;
  const items = head.lane ? [head] : events.filter(({ agent }) => agent === head.agent);
  return { lane: laneOf(head), items, rank: score(head), readyAt: 0 };
}
