import type { AccessRules } from "./authority/permit.ts";

export const MODES = ["interrupt", "collect", "followup", "steer", "steer-backlog"] as const;
export type Mode = (typeof MODES)[number];

const MODE_ALIASES: ReadonlyMap<string, Mode> = new Map([
  ["queue", "steer"],
  ["steer+backlog", "steer-backlog"],
]);

export const DROPS = ["old", "new", "summarize"] as const;
export type Drop = (typeof DROPS)[number];

/** A run waits out a window inside one step, so no window may be longer than this. */
export const MAX_WINDOW_MS = 60_000;
/** Waiting messages are part of a chat's state, which every decision reads and writes. */
export const MAX_CAP = 500;

/** What `/queue` can change, for one chat or for one message. */
export interface QueueOptions {
  mode: Mode;
  debounceMs: number;
  cap: number;
  drop: Drop;
}

/** In the order in which they are offered a slot that they share. */
export const CHAT_LANES = ["main", "system", "cron", "check", "subagent"] as const;
export type ChatLane = (typeof CHAT_LANES)[number];

/** A limit on the running chats of several lanes together. */
export interface LaneGroup {
  lanes: readonly ChatLane[];
  limit: number;
}

/** Tasks can last long, so they leave one of the slots to events, which may be alerts. */
export function backgroundGroups(limit: number): LaneGroup[] {
  const tasks = ["cron", "check", "subagent"] as const;
  return [
    { lanes: ["system", ...tasks], limit },
    { lanes: tasks, limit: limit - 1 },
  ];
}

/** Every duration and count that the policy uses. The defaults are in the config schema. */
export interface Rules {
  queue: QueueOptions & {
    batchMs: number;
    maxBatchMs: number;
    duplicateMs: number;
    maxSupersessions: number;
    bySurface: Partial<Record<string, Mode>>;
  };
  events: { agingMs: number; autoAckMs: number; duplicateMs: number; cap: number; fairnessTurns: number };
  background: "preempt" | "wait";
  waitNoticeMs: number;
  leaseMs: number;
  replyExpiryMs: number;
  approvalMs: number;
  access: AccessRules;
  /** How many chats may have a turn at once, in each lane. */
  lanes: Record<ChatLane, number>;
  laneGroups: readonly LaneGroup[];
  /** By name. */
  agents: { default: AgentRules } & Record<string, AgentRules>;
  routes: readonly Route[];
}

/** All that the queue knows of an agent. */
export interface AgentRules {
  description?: string;
  /** What `/model` can choose from, the default first. */
  models: readonly string[];
  turnTimeoutMs: number;
  taskTimeoutMs: number;
  maxSteps: number;
  /** Its turn may start before the batching window has closed. */
  speculate: boolean;
  /** It is given no event but those that a route names by their type, and no alert. */
  shunsEvents: boolean;
}

/** A route with both patterns needs both to match. */
export interface Route {
  chat?: string;
  event?: string;
  agent: string;
}

/** Where events go unless `notify` says otherwise. */
export const INBOX = "web:inbox";

/** The channel of the chats in which tasks run. */
export const TASK_CHANNEL = "task";
/** And of those in which `usher diagnose` interrupts a turn. */
export const PROBE_CHANNEL = "probe";

export function modeNamed(name: string): Mode | undefined {
  const lower = name.toLowerCase();
  return MODES.find((mode) => mode === lower) ?? MODE_ALIASES.get(lower);
}

/** The channel of `telegram:42` is `telegram`. */
export function channelOf(chatId: string): string {
  return chatId.slice(0, chatId.indexOf(":"));
}

/** The options in force: the config, then its entry for the channel, then each override in turn. */
export function queueOptions(rules: Rules, chatId: string, ...overrides: Partial<QueueOptions>[]): QueueOptions {
  const { mode, debounceMs, cap, drop, bySurface } = rules.queue;
  return Object.assign({ mode: bySurface[channelOf(chatId)] ?? mode, debounceMs, cap, drop }, ...overrides);
}
