/** A turn's progress: each model call and tool call is recorded before the next begins. */
import { append, type Draft, note, take } from "./draft.ts";
import type { Spent, Thought } from "./protocol.ts";
import type { ToolResult } from "./records.ts";
import { type Turn, waitingPeople } from "./state.ts";
import { answer, endWithoutReport, fail, logOf, skipPending, transcribe } from "./turns.ts";

export function recordThought(draft: Draft, turn: Turn, thought: Thought): void {
  switch (thought.type) {
    case "answer":
      answer(draft, turn, thought.text);
      return;
    case "silence":
      if (turn.kind === "system") endWithoutReport(draft, turn, "silent", "the agent had nothing to say");
      else fail(draft, turn, "the model gave an empty answer");
      return;
    case "failure":
      fail(draft, turn, thought.reason);
      return;
    case "calls": {
      const { text, calls } = thought;
      if (turn.steps + calls.length + 1 >= draft.rules.maxSteps) {
        fail(draft, turn, `it needed more than ${draft.rules.maxSteps} steps`);
        return;
      }
      const of = append(draft, logOf(turn), { kind: "calls", text, calls });
      turn.pending = calls.map(({ name }, index) => ({ of, index, name, started: false }));
      reachBoundary(draft, turn);
    }
  }
}

export function recordSpent(draft: Draft, calls: readonly Spent[]): void {
  for (const { item, ...spent } of calls) {
    draft.state.usage.inputTokens += spent.inputTokens;
    draft.state.usage.outputTokens += spent.outputTokens;
    if (item) note(draft, [item], "model_called", spent);
  }
}

export function recordResult(draft: Draft, turn: Turn, result: ToolResult): void {
  const call = turn.pending.shift();
  if (call) append(draft, logOf(turn), { kind: "result", of: call.of, index: call.index, ...result });
  reachBoundary(draft, turn);
}

/** Between two steps is where a steering message joins. */
export function reachBoundary(draft: Draft, turn: Turn): void {
  turn.steps += 1;
  const joining = waitingPeople(draft.state).filter(({ steer }) => steer === "instead" || steer === "also");
  if (turn.kind !== "person" || joining.length === 0) return;

  skipPending(draft, turn, "a new message arrived first");
  transcribe(draft, joining);
  note(draft, joining, "steered", { turn: turn.id });
  for (const item of joining) {
    if (item.steer === "instead") turn.items.push(...take(draft, [item]));
    else delete item.transcribed;
    delete item.steer;
  }
}
