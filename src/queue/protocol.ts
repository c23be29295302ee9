/** What the policy is told, and what it asks for in return. */
import type {
  Append,
  EventMessage,
  JournalEntry,
  LogName,
  Message,
  Original,
  PersonMessage,
  Preamble,
  ToolCall,
  ToolResult,
  Usage,
} from "./records.ts";
import type { Rules } from "./rules.ts";
import type { ChatLane, ChatState, Item, Summary } from "./state.ts";

/** A run's right to write. It is void once the chat's generation has moved on. */
export interface Ticket {
  chatId: string;
  generation: number;
  runId: string;
}

/** What one model call came to. */
export type Thought = (
  | {
      type: "answer";
      text: string;
      /** What the model wrote beside its tool calls in this turn, which the person has yet to see. */
      earlier?: string;
      /** From the gateway to the person. The model is not shown it. */
      footnote?: string;
      original?: Original;
    }
  /** The turn's first calls bring the `preamble` that its later prompts will share. */
  | { type: "calls"; text: string; calls: ToolCall[]; original?: Original; preamble?: Preamble }
  | { type: "silence" }
  | { type: "failure"; reason: string; earlier?: string }
) & {
  /** Transcript entries that the model refused, and answered without. */
  refused?: number[];
};

/** What one model call cost, and the turn and message that it was for. */
export interface Spent extends Usage {
  model: string;
  turn?: number;
  item?: Pick<Item, "id" | "at" | "priority" | "trace">;
}

export type SendFailure =
  /** Worth another try: after `afterMs` if the platform named a time. */
  { kind: "temporary"; reason: string; afterMs?: number } | { kind: "permanent"; reason: string };

export type Input =
  /** `fingerprint` is a hash of the whole content. A message that comes with its `reply` needs no turn. */
  | { type: "message"; message: PersonMessage; fingerprint: string; reply?: string }
  /** `repeated`: the same source sent the same content a moment ago. `quiet`: it is quiet hours. */
  | { type: "event"; message: EventMessage; repeated?: boolean; quiet?: boolean }
  | { type: "digest"; id: string }
  /** Stops the turn on the operator's word; with `runId`, only if that run has the chat. */
  | { type: "cancel"; runId?: string }
  | { type: "run-failed"; runId: string }
  | { type: "summary"; text: string; through: number; spent: Spent[] }
  | { type: "redelivery"; message: Message }
  /** A run has started for `message`, and takes the chat if it is still wanted. */
  | { type: "claim"; ticket: Ticket; eventId: string; message: Message }
  | { type: "renew"; ticket: Ticket }
  | { type: "release"; ticket: Ticket }
  /** `step` makes these safe to repeat: it must be the run's count of recorded steps. */
  | { type: "thought"; ticket: Ticket; step: number; thought: Thought; spent?: Spent[] }
  /** Tokens of a call that was cut off, which count although nothing else of it does. */
  | { type: "spent"; spent: Spent[] }
  | { type: "approval-request"; ticket: Ticket; step: number; request: string }
  | { type: "tool-start"; ticket: Ticket; step: number }
  /** `change` describes the call, if it changed something. */
  | { type: "tool-result"; ticket: Ticket; step: number; result: ToolResult; change?: string }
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
  | { type: "journal"; entry: JournalEntry; trace?: string }
  | ({ type: "append" } & Append)
  | { type: "trim"; log: LogName; before: number }
  /** These two need whole texts, which the gateway looks up. */
  | { type: "transcribe"; seq: number; messageId: string }
  | { type: "verbatim"; seq: number; messageIds: string[]; overflow: Summary | null };

/** Done after the commit. Losing one costs only time, since the sweeper asks again. */
export type Action =
  { type: "call-run"; messageId: string } | { type: "deliver" } | { type: "undelivered"; reason: string };

export type Effect = Write | Action;

export interface DecisionContext {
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
