/** A chat's stored state. It holds ids and short previews, never whole texts, so it stays small. */
import type { PendingCall, RelayedQuestion } from "./authority/pending.ts";
import type { Actor, Authority, Outside } from "./authority/permit.ts";
import type { Fate, Usage } from "./journal.ts";
import type { EventPriority } from "./priority.ts";
import type { ChatLane, QueueOptions } from "./rules.ts";

interface OpenItem {
  id: string;
  seq: number;
  at: number;
  preview: string;
  trace?: string;
}

export interface PersonItem extends OpenItem {
  kind: "person";
  priority: "P0";
  sender: string;
  authority: Authority;
  fingerprint: string;
  album?: string;
  /** Whose waiting messages may be answered in the same turn as this one. */
  sharesWith: "sender" | "everyone" | "nobody";
  /** Its turn starts once no further message has arrived for this long. */
  quietMs: number;
  /** It arrived while a person's turn was running, or while another late message was waiting. */
  late: boolean;
  /**
   * Set in the steer modes, where a message joins the running turn between two steps.
   * `instead`: it joins, and gets no turn of its own. `also`: it joins, and gets its own turn afterwards too.
   * `missed`: it could not join (the turn ended first, or was someone else's), so it waits for a turn.
   */
  steer?: "instead" | "also" | "missed";
  /** It superseded a turn, or belonged to that turn. It goes first, and skips the batching window and the cap. */
  rush?: boolean;
  /** How many of its turns were superseded. */
  superseded?: number;
  /** The `seq` of its transcript entry, once it has one. */
  transcribed?: number;
  /** The turn that it has steered, while it waits for its own. */
  joined?: number;
  /** The ids of its duplicates, which count on its answer. */
  repeats?: string[];
  editOf?: string;
  /** Its sender has deleted it. It is open only while a reply that it shares is being sent. */
  deleted?: boolean;
  /** Set until its files have been read. Whoever reads them has `until` then, and may ask for longer. */
  reading?: { until: number; tries: number };
}

export interface EventItem extends OpenItem {
  kind: "event";
  priority: EventPriority;
  /** Send its text to the chat as it is, with no model call. */
  direct: boolean;
  promoted?: boolean;
  /** The agent that a route or a task's mandate names. */
  agent?: string;
  /** It is worked on apart from the chat that it was sent to, and so counts as a delegated task does. */
  apart?: boolean;
  /** Set on a task. */
  lane?: "cron" | "check" | "subagent";
  /** Set on a task's report: whether the text is the agent's own. */
  authored?: boolean;
  /** Left out for an ordinary event, which has an event's authority. */
  authority?: Authority;
  subject?: string;
  handle?: string;
  mustTell?: boolean;
  /** Nothing is done with it before this time, or before a `release`. */
  heldUntil?: number;
  /** When it stopped being held. It ages from then. */
  releasedAt?: number;
  /** How often a task has been tried again, or another event's withdrawal has restarted this one's turn. */
  restarts?: number;
  /** A request for approval has quoted it, so the chat knows of it before its report. */
  quoted?: boolean;
}

/** An open message: one that has no fate yet. It is in exactly one place: the inbox, the turn or a reply. */
export type Item = PersonItem | EventItem;

/** Messages that will not be shown one by one: how many there were, and previews of the last few. */
export interface Summary {
  count: number;
  lines: string[];
  /** The outside text among them. */
  outside?: Outside[];
}

/** A chat's summaries, by why the messages were left out. Each waits for whatever will mention it. */
export interface Summaries {
  /** People's messages that were over the cap, for the next person's turn. */
  dropped?: Summary;
  /** Events that were over the cap, for the next report. */
  overflow?: Summary;
  /** P3 events, for the next system turn. */
  noise?: Summary;
  /** Events that came in quiet hours, for the digest. */
  held?: Summary;
  /** P3 events that timed out unread, for the digest. */
  acked?: Summary;
}

/** How far a turn has come. A pre-empted system turn keeps this. */
export interface Progress {
  /** Fixed when the turn starts. Left out for background work that nobody gave to an agent. */
  agent?: string;
  steps: number;
  pending: PendingCall[];
  /** The calls that changed something, to tell the person if the turn fails. */
  changes?: Summary;
  /** The outside text that a system turn has read. A person's turn leaves its own in the chat's `outside`. */
  outside?: Outside[];
}

interface TurnBase extends Progress {
  id: number;
  startedAt: number;
  deadline: number;
  /** How often its run has died. */
  crashes: number;
  /** An operator has accepted its outside text, so that causes no more questions. */
  waived?: boolean;
}

interface PersonTurn extends TurnBase {
  kind: "person";
  items: PersonItem[];
  /** When its batching window closes. With `speculate`, a turn starts earlier and holds its output until then. */
  windowEnd: number;
}

export interface SystemTurn extends TurnBase {
  kind: "system";
  items: EventItem[];
  summaries: Pick<Summaries, "overflow" | "noise">;
  /** The waiting person has been told that they are next. */
  toldToWait: boolean;
}

export type Turn = PersonTurn | SystemTurn;

/**
 * The chat's Inngest run. `called`: requested, but not started yet, and `repeats` counts the requests that were ignored.
 * `leased`: it owns the chat `until` then.
 */
export type Run =
  | { status: "called"; until: number; repeats?: number }
  | { status: "leased"; until: number; id: string; steps: number };

export interface LanePlace {
  name: ChatLane;
  status: "waiting" | "running";
  rank: number;
}

export interface Reply {
  /** The `seq` of its text in the outbox log. */
  seq: number;
  at: number;
  role: "assistant" | "notice";
  /** Nobody is waiting for it, so other replies are sent first, even between two of its chunks. */
  background: boolean;
  /** The messages that get `fate` once it is delivered. */
  items: Item[];
  fate: Fate;
  reason?: string;
  /** The `seq` of its transcript entry, if it answers a person's turn. */
  answer?: number;
  /** In an answer or a report: the outside text that it comes from. */
  outside?: Outside[];
  /** In a report: the summary that it carries. */
  overflow?: Summary;
  /** An attempt got no answer from the platform, so the chat may have it already. */
  maybeSent?: boolean;
  /** It is this one of the chat's `files`. */
  file?: Pick<KeptFile, "id" | "name">;
  /** Chunks delivered so far. */
  sent: number;
  /** Failed sends in a row, and why the last one failed. */
  failures: number;
  lastFailure?: string;
  /** When to retry after a failed send. Unlike `sendAfter`, it does not delay a reply that is put ahead of it. */
  retryAt?: number;
  /** A stop or a newer message arrived while a chunk was being sent. It takes effect when that send ends. */
  overtaken?: { how: "stopped" } | { how: "superseded"; sender: string; by: string };
}

export interface KeptFile {
  id: string;
  name: string;
  /** Of its content, in the log of files. */
  seq: number;
  size: number;
  /** The size of its earlier contents. They still take room, since the log is trimmed only from its start. */
  replaced?: number;
  isText: boolean;
  /** The latest messages that came with it. Left out if the agent sent it. */
  heldBy?: string[];
}

/** Why the chat's generation was last raised. */
export type BumpReason = "superseded" | "preempted" | "stopped" | "timed-out" | "lease-expired" | "released";

export interface ChatState {
  /** New each time the chat is created. Work that began before an erasure has the old one, and so writes nothing. */
  incarnation: string;
  /** The person whose direct chat this is. Null once it is known to have several people. */
  owner?: Actor | null;
  /** The outside text that has entered the conversation since `/new`. Answers and summaries may repeat it. */
  outside: Outside[];
  seq: number;
  /** Raised to cut off the current run: the chat ignores a run whose ticket has an older number. */
  generation: number;
  /** Why `generation` was last raised. The run that was cut off gives this as its reason for leaving. */
  bump: BumpReason | null;
  /** Waiting messages, in order of arrival. */
  inbox: Item[];
  run: Run | null;
  lane: LanePlace | null;
  turn: Turn | null;
  /** The progress of a pre-empted system turn. The next system turn continues from it. */
  suspended: Progress | null;
  lastTurnEndedAt: number;
  outbox: Reply[];
  /** Who is sending a chunk of the reply `seq` right now. Nobody else may send until it reports or `until` passes. */
  courier: { id: string; seq: number; until: number } | null;
  /** Send nothing before this time: the platform asked us to wait. */
  sendAfter: number;
  /** The `seq` of the reply that the chat last got a chunk of. */
  lastSent?: number;
  /** When a request for approval was last answered. */
  verdictAt?: number;
  /** Other chats' requests for approval that were put to this one. */
  relayed: RelayedQuestion[];
  /** How many people's turns in a row have run while a P1 or P2 event waited. At `fairnessTurns`, one is sent. */
  streak: number;
  summaries: Summaries;
  /** Set by `/queue`. */
  options: Partial<QueueOptions>;
  /** Set by `/new`: the model sees the transcript after this entry. */
  contextAfter: number;
  /** The last prompt nearly filled the model's context, so the chat needs a summary however short it is. */
  crowded?: boolean;
  /** Set by `/agent`. */
  agent?: string;
  /** Some of the conversation has been replaced by a summary. */
  summarized?: boolean;
  /** Set by `/model`. */
  model: string | null;
  /** The latest files that the store holds, oldest first. */
  files?: KeptFile[];
  /** Tokens spent on this chat, ever. */
  usage: Usage;
}

export function emptyChat(): ChatState {
  return {
    incarnation: "",
    outside: [],
    relayed: [],
    seq: 0,
    generation: 1,
    bump: null,
    inbox: [],
    run: null,
    lane: null,
    turn: null,
    suspended: null,
    lastTurnEndedAt: 0,
    outbox: [],
    courier: null,
    sendAfter: 0,
    streak: 0,
    summaries: {},
    options: {},
    contextAfter: 0,
    model: null,
    usage: { inputTokens: 0, outputTokens: 0 },
  };
}
