import type { FailedDeliveries, FailedDelivery } from "../gateway/delivery/failed-deliveries.ts";
import { nextBatch } from "../queue/inbox/batching.ts";
import { isAlert } from "../queue/outbox/replies.ts";
import { PRIORITIES, type Priority } from "../queue/priority.ts";
import { awaitedApproval, openItems, supersessions } from "../queue/queries.ts";
import { type Mode, queueOptions, type Rules } from "../queue/rules.ts";
import type { ChatState, Item, LanePlace, Turn } from "../queue/state.ts";
import { mapOpenChats } from "../store/open-chats.ts";
import type { Store } from "../store/store.ts";

const CHATS_COUNTED = 10_000;
const CHATS_LISTED = 100;
/** A restart repeats one request, so that is no sign of trouble. */
const IGNORED_CALLS = 2;

export interface ChatStatus {
  chatId: string;
  mode: Mode;
  depth: Record<Priority, number>;
  /** Set while a batching window is open. */
  batching: { messages: number; until: number } | null;
  generation: number;
  /** How many times in a row the turn has been superseded. */
  supersessions: number;
  lane: Pick<LanePlace, "name" | "status"> | null;
  turn:
    | (Pick<Turn, "id" | "kind" | "startedAt" | "steps"> & {
        messages: number;
        tool: string | null;
        awaitsApproval: boolean;
      })
    | null;
  /** A pre-empted system turn waits to resume. */
  suspended: boolean;
  /** The engine has ignored several requests for a run. */
  unstarted: boolean;
  outbox: number;
  /** Set while sends fail. */
  unsent: { failures: number; reason: string; isAlert: boolean } | null;
}

export interface QueueStatus {
  depth: Record<Priority, number>;
  lanes: Record<string, { limit: number; running: number; waiting: number }>;
  outbox: number;
  failedDeliveries: FailedDelivery[];
  openChats: number;
  /** The first hundred chats that have open work. */
  chats: ChatStatus[];
}

export async function queueStatus(
  store: Store,
  rules: Rules,
  failedDeliveries: FailedDeliveries,
): Promise<QueueStatus> {
  async function statusOf(chatId: string): Promise<ChatStatus[]> {
    const { state } = await store.load(chatId);
    const isBusy = openItems(state).some((item) => !isHeld(item)) || state.outbox.length > 0;
    return isBusy ? [chatStatus(chatId, state, rules)] : [];
  }
  const chats = (await mapOpenChats(store, statusOf, CHATS_COUNTED)).flat();
  const laneRows = Object.entries(rules.lanes).map(async ([name, limit]) => {
    const { running, waiting } = await store.lane(name, limit);
    return [name, { limit, running, waiting }] as const;
  });
  const sum = (of: (chat: ChatStatus) => number): number => chats.reduce((total, chat) => total + of(chat), 0);
  return {
    depth: perTier((tier) => sum((chat) => chat.depth[tier])),
    lanes: Object.fromEntries(await Promise.all(laneRows)),
    outbox: sum((chat) => chat.outbox),
    failedDeliveries: await failedDeliveries.recent(),
    openChats: chats.length,
    chats: chats.slice(0, CHATS_LISTED),
  };
}

/** Such an event waits on purpose, as for the end of the quiet hours, so it is no backlog. */
function isHeld(item: Item): boolean {
  return item.kind === "event" && item.heldUntil !== undefined && !item.lane;
}

function perTier(count: (tier: Priority) => number): Record<Priority, number> {
  return Object.fromEntries(PRIORITIES.map((tier) => [tier, count(tier)])) as Record<Priority, number>;
}

function chatStatus(chatId: string, state: ChatState, rules: Rules): ChatStatus {
  const { inbox, turn, run, lane, generation, outbox } = state;
  const failing = outbox.find(({ failures }) => failures > 0);
  const batch = turn ? undefined : nextBatch(state, rules);
  return {
    chatId,
    mode: queueOptions(rules, chatId, state.options).mode,
    depth: perTier((tier) => inbox.filter((item) => item.priority === tier && !isHeld(item)).length),
    batching: batch && batch.readyAt > Date.now() ? { messages: batch.items.length, until: batch.readyAt } : null,
    generation,
    supersessions: supersessions(state),
    lane: lane && { name: lane.name, status: lane.status },
    turn: turn && {
      id: turn.id,
      kind: turn.kind,
      startedAt: turn.startedAt,
      steps: turn.steps,
      messages: turn.items.length,
      tool: turn.pending[0]?.name ?? null,
      awaitsApproval: awaitedApproval(state) !== undefined,
    },
    suspended: state.suspended !== null,
    unstarted: run?.status === "called" && (run.repeats ?? 0) >= IGNORED_CALLS,
    outbox: outbox.length,
    unsent: failing
      ? { failures: failing.failures, reason: failing.lastFailure ?? "", isAlert: outbox.some(isAlert) }
      : null,
  };
}
