/** Runs after every input: starts whatever the chat can do next, and works out when to look at it again. */

import type { Draft } from "./draft.ts";
import { trimFiles } from "./files/kept.ts";
import { startReading } from "./files/reading.ts";
import { actionableEvents, type Batch, laneOf, nextBatch } from "./inbox/batching.ts";
import { nextChange, sendEventsVerbatim } from "./inbox/events.ts";
import { canSend, sendAt } from "./outbox/delivery.ts";
import { postNotice } from "./outbox/replies.ts";
import { score } from "./priority.ts";
import { awaitedApproval, beingRead, openItems, waitingEvents, waitingPeople } from "./queries.ts";
import { agentOfChat, agentRules } from "./routes.ts";
import type { ChatLane, Rules } from "./rules.ts";
import type { ChatState, Item, Turn } from "./state.ts";
import { discardSystemProgress, startTurn } from "./turns.ts";

/** Inngest allows a run 1,000 steps. Past this many, the next turn gets a new run. */
const HAND_OVER_AFTER_STEPS = 100;

/** The due time of a chat that has open work but no timer, such as one that waits for a lane. */
export const NO_TIMER = Number.MAX_SAFE_INTEGER;

export function advance(draft: Draft): void {
  const { state, rules, now } = draft;
  sendEventsVerbatim(draft);
  startReading(draft);
  trimFiles(draft);
  if (state.suspended && !actionableEvents(state).some(({ agent }) => agent === state.suspended?.agent))
    discardSystemProgress(draft);

  if (awaitedApproval(state)) {
    state.run = state.lane = null;
  } else if (state.turn) {
    sendWaitNotice(draft);
    continueTurn(draft, state.turn);
  } else {
    prepareTurn(draft, nextBatch(state, rules));
  }
  if (canSend(state, now)) draft.effects.push({ type: "deliver" });
}

function requestSlot({ state, fullLane }: Draft, name: ChatLane, rank: number): void {
  if (state.lane?.status !== "running") state.lane = { name, status: fullLane === name ? "waiting" : "running", rank };
}

/** Calls a new run for a turn that has none, as after a crash. After an approval it needs a lane slot again too. */
function continueTurn(draft: Draft, turn: Turn): void {
  requestSlot(
    draft,
    turn.kind === "system" && turn.items[0] ? laneOf(turn.items[0]) : "main",
    Math.min(...turn.items.map(score)),
  );
  if (draft.state.lane?.status === "running") callRun(draft, turn.items);
}

function prepareTurn(draft: Draft, batch: Batch | undefined): void {
  const { state, rules, now, chatId } = draft;
  if (state.lane?.name !== batch?.lane) state.lane = null;
  const { speculate } = agentRules(rules, agentOfChat(rules, chatId, state));
  const speculative = speculate && batch?.lane === "main" && !batch.items[0]?.late;
  const ready = batch !== undefined && (speculative || batch.readyAt <= now);
  if (batch && (ready || state.lane)) requestSlot(draft, batch.lane, batch.rank);
  // A chat that waits for a slot gets no run: that would tie up an Inngest worker, which the running turns need.
  if (!batch || state.lane?.status === "waiting") {
    state.run = null;
    return;
  }
  if (state.run?.status === "leased" && state.run.steps > HAND_OVER_AFTER_STEPS) state.run = null;
  if (state.run?.status === "leased" && ready) startTurn(draft, batch);
  // Call the run while the batching window is still open, so that Inngest's start-up time adds no delay.
  else callRun(draft, batch.items);
}

function callRun({ state, rules, now, effects }: Draft, items: readonly Item[]): void {
  const unanswered = state.run?.status === "called" && state.run.until <= now ? state.run : undefined;
  const newest = items.at(-1);
  if ((state.run && !unanswered) || !newest) return;
  state.run = { status: "called", until: now + rules.leaseMs };
  if (unanswered) state.run.repeats = (unanswered.repeats ?? 0) + 1;
  effects.push({ type: "call-run", messageId: newest.id });
}

function waitNoticeAt(state: ChatState, rules: Rules): number | undefined {
  const first = rules.background === "wait" ? waitingPeople(state)[0] : undefined;
  return first && state.turn?.kind === "system" && !state.turn.toldToWait ? first.at + rules.waitNoticeMs : undefined;
}

function sendWaitNotice(draft: Draft): void {
  const { state, rules, now } = draft;
  const at = waitNoticeAt(state, rules);
  if (at === undefined || at > now || state.turn?.kind !== "system") return;
  state.turn.toldToWait = true;
  postNotice(draft, "I am finishing something in the background. You are next.");
}

/** When the sweeper should look at the chat; null if it has no open work. */
export function dueAt(state: ChatState, rules: Rules): number | null {
  const { run, turn, outbox, courier } = state;
  const times = [
    run?.until,
    run?.status === "leased" ? turn?.deadline : undefined,
    awaitedApproval(state)?.until ?? waitNoticeAt(state, rules),
    courier?.until,
    ...beingRead(state).map(({ reading }) => reading.until),
    sendAt(state),
    ...outbox.map((reply) => (reply.seq === courier?.seq ? undefined : reply.at + rules.replyExpiryMs)),
    ...waitingEvents(state).map((item) => nextChange(item, rules)?.at),
  ].filter((time) => time !== undefined);
  return times.length > 0 || openItems(state).length > 0 || state.summaries.held ? Math.min(NO_TIMER, ...times) : null;
}
