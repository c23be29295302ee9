/** A chat's state. It holds ids and short previews, never whole texts, so its size has a bound. */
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
  /** Whose waiting messages may share its turn. */
  sharesWith: "sender" | "everyone" | "nobody";
  /** The quiet that must follow it before its turn starts. */
  quietMs: number;
  /** It arrived during a person's turn, or behind one that did. */
  late: boolean;
  /** It wants to join the running turn: `instead` of a turn of its own, or `also`. Or it came too late, and `missed` it. */
  steer?: "instead" | "also" | "missed";
  /** It superseded a turn, or was part of that turn: it goes next, with no window. */
  rush?: boolean;
  /** How many of its turns were superseded. */
  superseded?: number;
  /** Its entry in the transcript, once it has one. */
  transcribed?: number;
}

export interface EventItem extends OpenItem {
  kind: "event";
  priority: EventPriority;
  direct: boolean;
  promoted?: boolean;
  /** Set on a task. */
  lane?: "cron" | "subagent";
  authored?: boolean;
}

/** A message that has no fate yet. Each is in exactly one place: the inbox, the turn or a reply. */
export type Item = PersonItem | EventItem;

/** Stands in for messages that will not be shown one by one: how many, and the last few. */
export interface Summary {
  count: number;
  lines: string[];
}

export interface PendingCall {
  /** The transcript entry that holds the call, and the call's place in it. */
  of: number;
  index: number;
  name: string;
  /** Recorded before the tool runs. If it is still pending later, its outcome is unknown. */
  started: boolean;
  /** `question` is the reply that asks. */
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

export interface PersonTurn extends TurnBase {
  kind: "person";
  items: PersonItem[];
  /** When its batching window closes. A speculative turn starts before that, and holds its output until then. */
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

/** The Inngest run that works for the chat: asked for, or holding the lease. */
export type Run = { status: "called"; until: number } | { status: "leased"; until: number; id: string; steps: number };

export const CHAT_LANES = ["main", "system", "cron", "subagent"] as const;
export type ChatLane = (typeof CHAT_LANES)[number];

export interface LanePlace {
  name: ChatLane;
  status: "waiting" | "running";
  rank: number;
}

export interface Reply {
  /** Its text's entry in the outbox log. */
  seq: number;
  at: number;
  role: "assistant" | "notice";
  /** Background replies give way to those that a person waits for, even between two of their chunks. */
  background: boolean;
  /** The messages that get `fate` once it is delivered. */
  items: Item[];
  fate: Fate;
  reason?: string;
  /** Its entry in the transcript, if it is a turn's answer. */
  answer?: number;
  /** Chunks delivered so far. */
  sent: number;
  failures: number;
  /** Our own back-off, which holds up no reply that goes ahead of this one. */
  retryAt?: number;
  /** What happened while a chunk was on its way, to be acted on when that send ends. */
  overtaken?: { how: "stopped" } | { how: "superseded"; sender: string; by: string };
}

/** Why the generation last moved on. */
export type Bump = "superseded" | "preempted" | "stopped" | "timed-out" | "lease-expired" | "released";

export interface ChatState {
  seq: number;
  generation: number;
  bump: Bump | null;
  /** Waiting messages, in order of arrival. */
  inbox: Item[];
  run: Run | null;
  lane: LanePlace | null;
  turn: Turn | null;
  suspended: Progress | null;
  lastTurnEndedAt: number;
  outbox: Reply[];
  /** The lease on sending one chunk. */
  courier: { id: string; seq: number; until: number } | null;
  /** The end of a wait that the platform asked for. */
  sendAfter: number;
  /** When a request for approval was last answered. */
  verdictAt?: number;
  /** People's turns since a waiting P1 or P2 event was last served. */
  streak: number;
  /** People's messages past the cap, for the next prompt. */
  dropped: Summary | null;
  /** Events past the cap, and P3 events, for the next system turn. */
  overflow: Summary | null;
  noise: Summary | null;
  /** For the digest: events held in quiet hours, and auto-acked ones. */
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

/** How many supersessions in a row the chat has had without an answer. */
export function supersessions(state: ChatState): number {
  return Math.max(0, ...openItems(state).map((item) => (item.kind === "person" && item.superseded) || 0));
}

export function awaitedApproval({
  turn,
}: ChatState): Extract<PendingCall["approval"], { status: "asked" }> | undefined {
  const approval = turn?.pending[0]?.approval;
  return approval?.status === "asked" ? approval : undefined;
}

/** Whether someone waits for the agent, which is when the chat shows typing. */
export function someoneWaits(state: ChatState): boolean {
  if (awaitedApproval(state)) return false;
  return state.turn?.kind === "person" || state.inbox.some((item) => item.kind === "person");
}
