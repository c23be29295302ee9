/** What the policy is told, and what it asks for in return. */
import type {
  Append,
  EventMessage,
  JournalEntry,
  LogName,
  Message,
  PersonMessage,
  ToolCall,
  ToolResult,
} from "./records.ts";
import type { Rules } from "./rules.ts";
import type { ChatLane, ChatState, Summary } from "./state.ts";

/** A run's right to write. It is void once the chat's generation has moved on. */
export interface Ticket {
  chatId: string;
  generation: number;
  runId: string;
}

/** What one model call came to. */
export type Thought =
  | { type: "answer"; text: string }
  | { type: "calls"; text: string; calls: ToolCall[] }
  | { type: "silence" }
  | { type: "failure"; reason: string };

export type SendFailure =
  /** Worth another try: after `afterMs` if the platform named a time. */
  { kind: "temporary"; reason: string; afterMs?: number } | { kind: "permanent"; reason: string };

export type Input =
  /** `fingerprint` is a hash of the whole text. */
  | { type: "message"; message: PersonMessage; fingerprint: string }
  /** `repeated`: the same source sent the same content a moment ago. */
  | { type: "event"; message: EventMessage; repeated: boolean }
  | { type: "redelivery"; message: Message }
  /** A run has started for `message`, and takes the chat if it is still wanted. */
  | { type: "claim"; ticket: Ticket; eventId: string; message: Message }
  | { type: "renew"; ticket: Ticket }
  | { type: "release"; ticket: Ticket }
  /** `step` makes these safe to repeat: it must be the run's count of recorded steps. */
  | { type: "thought"; ticket: Ticket; step: number; thought: Thought }
  | { type: "tool-start"; ticket: Ticket; step: number }
  | { type: "tool-result"; ticket: Ticket; step: number; result: ToolResult }
  | { type: "dispatch"; courier: string }
  /** `text` is the whole reply, given with its last chunk. */
  | { type: "sent"; courier: string; seq: number; chunk: number; text?: string }
  | { type: "unsent"; courier: string; failure: SendFailure }
  /** The only process that could hold a lease has started afresh. */
  | { type: "restart" }
  | { type: "tick" };

/** Written in the same commit as the state. */
export type Write =
  | { type: "store"; message: Message }
  | { type: "journal"; entry: JournalEntry }
  | ({ type: "append" } & Append)
  | { type: "trim"; log: LogName; before: number }
  /** These two need whole texts, which the gateway looks up. */
  | { type: "transcribe"; seq: number; messageId: string }
  | { type: "quote"; seq: number; messageIds: string[]; overflow: Summary | null };

/** Done after the commit. Losing one costs only time, since the sweeper asks again. */
export type Action = { type: "call-run"; messageId: string } | { type: "deliver" };

export type Effect = Write | Action;

export interface Context {
  chatId: string;
  now: number;
  rules: Rules;
  /** A lane that has no room for this chat. */
  fullLane?: ChatLane;
}

export interface Decision {
  state: ChatState;
  effects: Effect[];
}
