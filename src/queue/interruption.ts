/** The ways in which a turn is ended early. */

import { nextBatch } from "./batching.ts";
import { append, bump, type Draft, journal, putBack, settle, take } from "./draft.ts";
import { enforceEventCap } from "./events.ts";
import type { JournalDetail, PersonMessage } from "./records.ts";
import { abandon, isOnItsWay, withdraw } from "./replies.ts";
import { awaitedApproval, type Item, type Turn, waitingPeople } from "./state.ts";
import { merge } from "./summary.ts";
import { closeTurn, endTurn, endWithoutReport, skipPending } from "./turns.ts";

const STOPPED = { kind: "remark", text: "The person stopped the request above. Do not carry it on." } as const;

/**
 * Takes back the sender's running turn and unsent answers, so that one new turn covers them all.
 * An answer that has begun to arrive is finished: half of one would be worse than a stale one.
 */
export function supersede(draft: Draft, sender: string, by: string): boolean {
  const { state } = draft;
  const isTheirs = (items: readonly Item[]): boolean =>
    items.some((item) => item.kind === "person" && item.sender === sender);
  const absorbed: Item[] = [];

  for (const reply of state.outbox) {
    if (reply.answer === undefined || reply.sent > 0 || !isTheirs(reply.items)) continue;
    if (isOnItsWay(draft, reply)) {
      reply.overtaken ??= { how: "superseded", sender, by };
    } else {
      withdraw(draft, reply);
      absorbed.push(...reply.items);
    }
  }
  if (state.turn && isTheirs(state.turn.items)) {
    absorbed.push(...state.turn.items);
    skipPending(draft, state.turn, "a newer message arrived");
    closeTurn(draft);
    bump(draft, "superseded");
  }
  if (absorbed.length === 0) return false;

  for (const item of absorbed) {
    if (item.kind === "person") Object.assign(item, { rush: true, superseded: (item.superseded ?? 0) + 1 });
  }
  putBack(draft, absorbed);
  journal(draft, absorbed, "superseded", { by });
  return true;
}

/** Undoes a speculative turn whose window is still open, so that the message joins its batch as if it had not started. */
export function reopenWindow(draft: Draft, { id: by, sender, via }: PersonMessage): void {
  const { state, now } = draft;
  const { turn } = state;
  if (turn?.kind !== "person" || turn.windowEnd <= now || turn.steps > 0 || via || turn.items[0]?.sender !== sender)
    return;
  state.turn = null;
  bump(draft, "superseded");
  journal(draft, turn.items, "superseded", { by, reason: "it had started early" });
  putBack(draft, turn.items);
}

/** Suspends a system turn. Its events wait again, and the next system turn starts from its notes. */
export function preempt(draft: Draft, by: string): void {
  const { state } = draft;
  const { turn } = state;
  if (turn?.kind !== "system") return;
  state.suspended = { steps: turn.steps, pending: turn.pending };
  // A question that the person talked past is asked again when the turn resumes.
  if (awaitedApproval(state)) delete turn.pending[0]?.approval;
  state.overflow = merge(turn.overflow, state.overflow);
  state.noise = merge(turn.noise, state.noise);
  state.turn = null;
  bump(draft, "preempted");
  journal(draft, turn.items, "preempted", { by });
  putBack(draft, turn.items);
  enforceEventCap(draft);
}

/** Ends the turn, whoever's it is, and clears what the sender has waiting. Says whether there was anything to end. */
export function stop(draft: Draft, { id: by, sender }: PersonMessage, { spareSystemTurn = false } = {}): boolean {
  const { state } = draft;
  const turn = spareSystemTurn && state.turn?.kind === "system" ? null : state.turn;
  const waiting = waitingPeople(state).filter((item) => item.sender === sender);
  const answers = state.outbox.filter(
    ({ answer, items }) =>
      answer !== undefined && items.some((item) => item.kind === "person" && item.sender === sender),
  );
  const modelSawIt = turn?.kind === "person" || answers.length > 0 || waiting.some((item) => item.transcribed);

  settle(draft, take(draft, waiting), "stopped", { by });
  for (const reply of answers) {
    if (isOnItsWay(draft, reply)) reply.overtaken = { how: "stopped" };
    else abandon(draft, reply, "stopped", "stopped before it was sent");
  }
  if (turn) stopTurn(draft, turn, { by });
  if (modelSawIt) append(draft, "transcript", STOPPED);
  if (waitingPeople(state).length === 0) state.dropped = null;
  return turn !== null || waiting.length > 0 || answers.length > 0;
}

function stopTurn(draft: Draft, turn: Turn, detail: JournalDetail): void {
  if (turn.kind === "system") {
    endWithoutReport(draft, turn, "stopped", detail.reason ?? "the turn was stopped");
  } else {
    endTurn(draft, turn);
    settle(draft, turn.items, "stopped", detail);
  }
  bump(draft, "stopped");
}

export function cancel(draft: Draft, runId: string | undefined): void {
  const { state } = draft;
  const { turn, run } = state;
  if (runId !== undefined && (run?.status !== "leased" || run.id !== runId)) return;
  const reason = runId === undefined ? "it was cancelled" : "its run was cancelled in Inngest";
  if (turn) stopTurn(draft, turn, { reason });
  else if (run) bump(draft, "stopped");
  if (turn?.kind === "person") append(draft, "transcript", STOPPED);
  // A run that was still waiting out the window was there for the next batch.
  const rest: Item[] =
    runId === undefined ? [...state.inbox] : turn ? [] : (nextBatch(state, draft.rules)?.items ?? []);
  settle(draft, take(draft, rest), "stopped", { reason });
}
