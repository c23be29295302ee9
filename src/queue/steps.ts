/** A turn's progress: each model call and tool call is recorded before the next begins. */

import { preview } from "../util/text.ts";
import { markOutside } from "./authority/provenance.ts";
import { append, type Draft, journal, take } from "./draft.ts";
import { addUsage, type JournalDetail } from "./journal.ts";
import type { Spent, Thought } from "./protocol.ts";
import { waitingPeople } from "./queries.ts";
import type { ToolResult } from "./records.ts";
import { agentRules } from "./routes.ts";
import type { Turn } from "./state.ts";
import { merge, summaryOf } from "./summary.ts";
import {
  endWithAnswer,
  endWithoutReport,
  failTurn,
  logOf,
  retryLater,
  skipPending,
  transcribe,
  UNKNOWN_OUTCOME,
} from "./turns.ts";

export function recordThought(draft: Draft, turn: Turn, thought: Thought): void {
  markOutside(draft.state, turn, thought.outside);
  for (const of of thought.refused ?? []) append(draft, "transcript", { kind: "retraction", of });
  switch (thought.type) {
    case "answer":
      endWithAnswer(draft, turn, thought);
      return;
    case "silence":
      if (turn.kind === "system") endWithoutReport(draft, turn, "silent", "the agent had nothing to say");
      else failTurn(draft, turn, "the model gave an empty answer");
      return;
    case "failure":
      if (!(thought.retry && retryLater(draft, turn, thought.reason)))
        failTurn(draft, turn, thought.reason, thought.earlier);
      return;
    case "calls": {
      const { text, calls, original, preamble } = thought;
      const { maxSteps } = agentRules(draft.rules, turn.agent);
      if (turn.steps + calls.length + 1 >= maxSteps) {
        failTurn(draft, turn, `it needed more than ${maxSteps} steps`, thought.earlier);
        return;
      }
      if (preamble) append(draft, "preambles", { ...preamble, turn: turn.id });
      const of = append(draft, logOf(turn), { kind: "calls", text, calls, original });
      turn.pending = calls.map(({ name }, index) => ({ of, index, name, started: false }));
      finishStep(draft, turn);
    }
  }
}

export function recordSpent(draft: Draft, calls: readonly Spent[]): void {
  for (const { item, ...spent } of calls) {
    draft.state.usage = addUsage(draft.state.usage, spent);
    if (item) journal(draft, [item], "model_called", spent);
  }
}

export function recordDenial(draft: Draft, turn: Turn, output: string): void {
  finishCall(draft, turn, { output, isError: true }, { outcome: "denied" });
}

export function recordResult(draft: Draft, turn: Turn, result: ToolResult, change?: string): void {
  if (change) turn.changes = merge(turn.changes, summaryOf(change));
  markOutside(draft.state, turn, result.outside);
  finishCall(draft, turn, result, outcomeOf(result));
}

function finishCall(draft: Draft, turn: Turn, result: ToolResult, outcome: JournalDetail): void {
  const call = turn.pending.shift();
  if (call) {
    append(draft, logOf(turn), { kind: "result", of: call.of, index: call.index, ...result });
    journal(draft, turn.items, "tool_called", { tool: call.name, ...outcome });
  }
  finishStep(draft, turn);
}

function outcomeOf({ output, isError }: ToolResult): JournalDetail {
  if (!isError) return { outcome: "done" };
  return output === UNKNOWN_OUTCOME
    ? { outcome: "unknown", reason: "its run was cut off" }
    : { outcome: "error", reason: preview(output) };
}

/** Counts the step, and lets steering messages join the turn before the next one. */
export function finishStep(draft: Draft, turn: Turn): void {
  turn.steps += 1;
  const joining = waitingPeople(draft.state).filter(({ steer }) => steer === "instead" || steer === "also");
  if (turn.kind !== "person" || joining.length === 0 || joining.some(({ reading }) => reading)) return;

  skipPending(draft, turn, "a new message arrived first");
  transcribe(draft, joining);
  journal(draft, joining, "steered", { turn: turn.id });
  for (const item of joining) {
    if (item.steer === "instead") turn.items.push(...take(draft, [item]));
    else Object.assign(item, { transcribed: undefined, joined: turn.id });
    delete item.steer;
  }
}
