/** A chat's stored state. It holds ids and short previews, never whole texts, so it stays small. */
import type { EventPriority } from "./priority.ts";
import type { Fate, Usage } from "./records.ts";
import type { QueueOptions } from "./rules.ts";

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
}

export interface EventItem extends OpenItem {
  kind: "event";
  priority: EventPriority;
  /** Send its text to the chat as it is, with no model call. */
  direct: boolean;
  promoted?: boolean;
  /** Set on a task: `subagent` if the agent delegated it, else `cron`. */
  lane?: "cron" | "subagent";
  authored?: boolean;
}

/** An open message: one that has no fate yet. It is in exactly one place: the inbox, the turn or a reply. */
export type Item = PersonItem | EventItem;

/** Messages that will not be shown one by one: how many there were, and previews of the last few. */
export interface Summary {
  count: number;
  lines: string[];
}

export interface PendingCall {
  /** `of` is the `seq` of the log entry that lists the model's calls; `index` is this call's place in that list. */
  of: number;
  index: number;
  name: string;
  /** Saved just before the tool runs. If the run then dies, nobody knows whether the call took effect. */
  started: boolean;
  /** `id` is the number in "/approve 12". `question` is the `seq` of the reply that asks. */
  approval?: { status: "asked"; id: number; question: number; until: number } | { status: "granted" };
}

/** How far a turn has come. A pre-empted system turn keeps this. */
export interface Progress {
  steps: number;
  pending: PendingCall[];
  /** The calls that changed something, to tell the person if the turn fails. */
  changes?: Summary | null;
}

interface TurnBase extends Progress {
  id: number;
  startedAt: number;
  deadline: number;
  /** How often its run has died. */
  crashes: number;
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
  overflow: Summary | null;
  noise: Summary | null;
  /** The waiting person has been told that they are next. */
  toldToWait: boolean;
}

export type Turn = PersonTurn | SystemTurn;

/** The chat's Inngest run. `called`: requested, but not started yet. `leased`: it owns the chat `until` then. */
export type Run = { status: "called"; until: number } | { status: "leased"; until: number; id: string; steps: number };

export const CHAT_LANES = ["main", "system", "cron", "subagent"] as const;
export type ChatLane = (typeof CHAT_LANES)[number];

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
  /** Chunks delivered so far. */
  sent: number;
  failures: number;
  /** When to retry after a failed send. Unlike `sendAfter`, it does not delay a reply that is put ahead of it. */
  retryAt?: number;
  /** A stop or a newer message arrived while a chunk was being sent. It takes effect when that send ends. */
  overtaken?: { how: "stopped" } | { how: "superseded"; sender: string; by: string };
}

/** Why the chat's generation was last raised. */
export type BumpReason = "superseded" | "preempted" | "stopped" | "timed-out" | "lease-expired" | "released";

export interface ChatState {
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
  /** When a request for approval was last answered. */
  verdictAt?: number;
  /** How many people's turns in a row have run while a P1 or P2 event waited. At `fairnessTurns`, one is sent. */
  streak: number;
  /** People's messages that were over the cap. The next person's turn tells the model about them. */
  dropped: Summary | null;
  /** For the next system turn: `overflow` is events that were over the cap, `noise` is P3 events. */
  overflow: Summary | null;
  noise: Summary | null;
  /** For the digest: `held` is events that came in quiet hours, `acked` is P3 events that timed out unread. */
  held: Summary | null;
  acked: Summary | null;
  /** Set by `/queue`. */
  options: Partial<QueueOptions>;
  /** Set by `/new`: the model sees the transcript after this entry. */
  contextAfter: number;
  /** Set by `/model`. */
  model: string | null;
  /** Tokens spent on this chat, ever. */
  usage: Usage;
}

export function emptyChat(): ChatState {
  return {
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
    dropped: null,
    overflow: null,
    noise: null,
    held: null,
    acked: null,
    options: {},
    contextAfter: 0,
    model: null,
    usage: { inputTokens: 0, outputTokens: 0 },
  };
}

export function waitingPeople(state: ChatState): PersonItem[] {
  return state.inbox.filter((item) => item.kind === "person");
}

export function waitingEvents(state: ChatState): EventItem[] {
  return state.inbox.filter((item) => item.kind === "event");
}

export function openItems(state: ChatState): Item[] {
  return [...state.outbox.flatMap((reply) => reply.items), ...(state.turn?.items ?? []), ...state.inbox];
}

/** How many times in a row the chat's turn has been superseded without an answer. */
export function supersessions(state: ChatState): number {
  return Math.max(0, ...openItems(state).map((item) => (item.kind === "person" && item.superseded) || 0));
}

export function awaitedApproval(state: ChatState): Extract<PendingCall["approval"], { status: "asked" }> | undefined {
  const approval = state.turn?.pending[0]?.approval;
  return approval?.status === "asked" ? approval : undefined;
}

/** Whether someone waits for the agent, which is when the chat shows typing. */
export function someoneWaits(state: ChatState): boolean {
  if (awaitedApproval(state)) return false;
  return state.turn?.kind === "person" || state.inbox.some((item) => item.kind === "person");
}
