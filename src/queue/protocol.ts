/** The inputs that `decide` takes, and the effects that it returns. */
import type { Actor, Outside } from "./authority/permit.ts";
import type { Fate, JournalEntry, Usage } from "./journal.ts";
import type {
  Append,
  Controls,
  EventMessage,
  FileContent,
  LogName,
  Message,
  Original,
  PersonMessage,
  Preamble,
  ToolCall,
  ToolResult,
} from "./records.ts";
import type { ChatLane, Rules } from "./rules.ts";
import type { ChatState, Item, Summary } from "./state.ts";

/** A run sends this with each input. It stops working once the chat's generation is raised. */
export interface Ticket {
  chatId: string;
  generation: number;
  runId: string;
}

/** The result of one model call. */
export type Thought = (
  | {
      type: "answer";
      text: string;
      /** A line that the gateway adds for the person. The model does not see it. */
      footnote?: string;
      original?: Original;
    }
  /** The turn's first tool calls come with the `preamble`, which is saved for the turn's later prompts. */
  | { type: "calls"; text: string; calls: ToolCall[]; original?: Original; preamble?: Preamble }
  | { type: "silence" }
  /** `retry`: it is a scheduled prompt, and the model may be back soon. */
  | { type: "failure"; reason: string; retry?: boolean }
) & {
  /** What the model has written beside its tool calls in this turn. It is sent when the turn ends. */
  earlier?: string;
  /** Transcript entries that made the model refuse. It was asked again without them. */
  refused?: number[];
  /** The outside text in the notes that the model was shown. */
  outside?: Outside[];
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

/** `all` approves the call, and accepts the turn's outside text for the rest of the turn. */
export type ApprovalAnswer = "approve" | "all" | "deny";

export interface ApprovalRequest {
  /** Names the tool and its exact arguments, and says why it is asked. */
  request: string;
  canWaive?: boolean;
}

/** How an event arrives. */
export interface EventArrival {
  /** The same source sent the same content a moment ago. */
  repeated?: boolean;
  /** It is quiet hours until then. */
  quietUntil?: number;
  /** Others of its batch are on their way: it waits until then, or for a `release`. */
  gatherUntil?: number;
  /** There is nothing to do with it but to record it, with this fate. */
  settled?: { fate: Fate; reason: string };
}

/** A file for the store to keep. */
export interface NewFile {
  id: string;
  name: string;
  content: FileContent;
}

export type Input =
  /**
   * `fingerprint` is a hash of the whole content. A message that comes with its `reply` needs no turn.
   * `answered` is the relayed question that it has answered. `files` are attachments that came with their bytes.
   */
  | {
      type: "message";
      message: PersonMessage;
      fingerprint: string;
      reply?: string;
      answered?: number;
      files?: NewFile[];
    }
  /** `message` takes the place of `before`. If the edit needs a turn of its own, its message gets the id `nextId`. */
  | {
      type: "edit";
      message: PersonMessage;
      before: PersonMessage;
      fingerprint: string;
      nextId: string;
      removed: string[];
    }
  /** `files` are the ids under which its files may be kept. */
  | { type: "delete"; message: PersonMessage; files: string[]; nextId: string }
  /** Whoever reads the message's files is still at it. */
  | { type: "reading"; messageId: string }
  /** `message` says what became of each file, and `notice` tells the person of those that could not be read. */
  | { type: "read"; message: PersonMessage; files: NewFile[]; notice?: string }
  /** The agent sends a file to the chat. */
  | { type: "file"; file: NewFile }
  | ({ type: "event"; message: EventMessage } & EventArrival)
  /** Ends the wait of the events that are held until exactly then. */
  | { type: "release-events"; heldUntil: number }
  /** Takes an event back, unless it may have reached the chat. `unlessBegun` also leaves it to a turn that has it. */
  | { type: "withdraw"; messageId: string; fate: Fate; reason: string; unlessBegun?: boolean }
  /** A greeting may be the first thing in its chat. A notice is dropped if there is no such chat. */
  | { type: "notice" | "greeting"; text: string }
  /** A call in the chat `chatId` needs the approval of an operator in this one. */
  | ({ type: "question"; chatId: string; key: string } & ApprovalRequest)
  /** An operator's answer to that question. `by` is their message. */
  | { type: "approval-answer"; key: string; answer: ApprovalAnswer; by: string }
  /** The person is no longer let in, so their open work ends. */
  | { type: "revoke"; actor: Actor }
  | { type: "digest"; id: string }
  /** The operator stops the turn. With `runId`, only if that run holds the chat's lease. */
  | { type: "cancel"; runId?: string }
  | { type: "run-failed"; runId: string }
  | { type: "summary"; text: string; through: number; spent: Spent[] }
  | { type: "redelivery"; message: Message }
  /** A run has started for `message`. It gets the lease if the chat is still waiting for a run. */
  | { type: "claim"; ticket: Ticket; eventId: string; message: Message }
  | { type: "renew"; ticket: Ticket }
  | { type: "release"; ticket: Ticket }
  /** An agent that uses its tools within one step says what it is doing. */
  | { type: "working"; ticket: Ticket; on: string }
  /** An input with a `step` is ignored unless that is the run's count of recorded steps, so a repeat is harmless. */
  | { type: "thought"; ticket: Ticket; step: number; thought: Thought; crowded?: boolean; spent?: Spent[] }
  /** A model call was cut off. Its output is thrown away, but its tokens still count. */
  | { type: "spent"; spent: Spent[] }
  /** With `key`, the question has been put to another chat. */
  | ({ type: "approval-request"; ticket: Ticket; step: number; key?: string } & ApprovalRequest)
  | { type: "tool-start"; ticket: Ticket; step: number }
  /** `change` describes the call, if it changed something. */
  | { type: "tool-result"; ticket: Ticket; step: number; result: ToolResult; change?: string }
  /** A courier asks for the lease on sending the next chunk. */
  | { type: "dispatch"; courier: string }
  /** `text` is the whole reply, given with its last chunk. */
  | { type: "sent"; courier: string; seq: number; chunk: number; text?: string }
  | { type: "unsent"; courier: string; failure: SendFailure; maybeSent?: boolean }
  /** The store's only process has restarted, so every lease has lost its holder. */
  | { type: "restart" }
  | { type: "tick" };

/** Written in the same commit as the state. */
export type Write =
  | { type: "store"; message: Message }
  | { type: "journal"; entry: JournalEntry; trace?: string }
  | ({ type: "append" } & Append)
  | { type: "trim"; log: LogName; before: number }
  /** These two need messages' whole texts, which the state lacks. The gateway looks them up and writes the entry. */
  | { type: "transcribe"; seq: number; messageId: string }
  | { type: "verbatim"; seq: number; messageIds: string[]; overflow?: Summary; controls: Controls };

/** Done after the commit. If a crash loses a run's call, a reading or a delivery, the sweeper asks for it again. */
type Action =
  | { type: "call-run"; messageId: string }
  /** `tries` counts this one. */
  | { type: "read-files"; messageId: string; tries: number }
  | { type: "deliver" }
  | { type: "undelivered"; reason: string; isAlert: boolean };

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
