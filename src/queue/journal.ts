/** Each message's timeline: its milestones, and its one fate. */
import type { Priority } from "./priority.ts";

export const FATES = [
  "answered",
  "notified",
  "silent",
  "handled",
  "duplicate",
  "summarized",
  "dropped",
  "coalesced",
  "auto_acked",
  "stopped",
  "failed",
  "expired",
] as const;
export type Fate = (typeof FATES)[number];

export type Milestone =
  | "queued"
  | "redelivered"
  | "read"
  | "edited"
  | "deleted"
  | "dispatched"
  | "held"
  | "promoted"
  | "started"
  | "resumed"
  | "superseded"
  | "preempted"
  | "steered"
  | "working"
  | "approval_asked"
  | "approved"
  | "denied"
  | "model_called"
  | "tool_called";

export interface Usage {
  inputTokens: number;
  outputTokens: number;
  /** The part of `inputTokens` that came from the provider's cache, if any did. */
  cacheReadTokens?: number;
}

export function addUsage(sum: Usage | undefined, more: Usage): Usage {
  const cacheReadTokens = (sum?.cacheReadTokens ?? 0) + (more.cacheReadTokens ?? 0);
  return {
    inputTokens: (sum?.inputTokens ?? 0) + more.inputTokens,
    outputTokens: (sum?.outputTokens ?? 0) + more.outputTokens,
    ...(cacheReadTokens > 0 && { cacheReadTokens }),
  };
}

export interface JournalDetail extends Partial<Usage> {
  /** Why, in words for the operator. */
  reason?: string;
  /** The message that caused this. */
  by?: string;
  turn?: number;
  /** The agent that has the turn, unless it is the default one. */
  agent?: string;
  runId?: string;
  eventId?: string;
  model?: string;
  tool?: string;
  /** How the call of `tool` ended. Unless that is "done", `reason` says more. */
  outcome?: "done" | "error" | "denied" | "skipped" | "unknown";
  /** The reply's id in the chat's history. */
  reply?: string;
  /** Though its fate says otherwise, the chat may have seen it: a send got no answer, or a question quoted it. */
  maybeSent?: boolean;
}

/** One line of a message's timeline. The line that has a `fate` is the outcome; a message gets one such line. */
export interface JournalEntry extends JournalDetail {
  type: `message.${Milestone | Fate}`;
  messageId: string;
  at: number;
  priority: Priority;
  /** Since the message was accepted. */
  waitMs: number;
  fate?: Fate;
}
