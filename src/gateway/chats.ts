/** The one way in which a chat changes: load, decide, commit. */
import { randomUUID } from "node:crypto";
import { dueAt } from "../queue/advance.ts";
import { decide } from "../queue/decide.ts";
import type { Decision, Input } from "../queue/protocol.ts";
import { someoneWaits } from "../queue/queries.ts";
import type { ChatLane, Rules } from "../queue/rules.ts";
import type { ChatState } from "../queue/state.ts";
import type { Commit, Store } from "../store/store.ts";
import { StoreError } from "../util/errors.ts";
import { KeyedQueue } from "../util/keyed-queue.ts";
import { pause } from "../util/time.ts";
import type { Signals } from "./signals.ts";
import { gatherWrites } from "./writes.ts";

const MAX_CONFLICTS = 50;
const STORE_RETRY_MS = 250;
const CREATE_A_CHAT: Input["type"][] = ["message", "event", "question", "file", "greeting"];

export interface Outcome extends Decision {
  chatId: string;
  input: Input;
  before: ChatState;
}

/**
 * Builds an input that needs another read of the store. It is called after the chat is loaded, so if the chat changes
 * meanwhile, the commit fails and it is called again.
 */
export type Deferred = () => Promise<{ input: Input; mark?: Commit["mark"] }>;

export class Chats {
  readonly rules: Rules;
  readonly #store: Store;
  readonly #signals: Signals;
  readonly #listeners: ((outcome: Outcome) => void)[] = [];
  /** Takes a chat's inputs one at a time, to avoid retries. Correctness rests on the commit's version check. */
  readonly #queue = new KeyedQueue();

  constructor(store: Store, signals: Signals, rules: Rules) {
    this.#store = store;
    this.#signals = signals;
    this.rules = rules;
  }

  /** Calls `listener` after each decision that this process makes, once it is durable. */
  onDecided(listener: (outcome: Outcome) => void): void {
    this.#listeners.push(listener);
  }

  /**
   * Resolves once the decision is durable. Work that has read from a chat gives the `incarnation` that it read: if the
   * chat has been erased since, the input is ignored.
   */
  apply(chatId: string, input: Input | Deferred, incarnation?: string): Promise<Outcome> {
    return this.#queue.run(chatId, async () => {
      const prepare = typeof input === "function" ? input : async () => ({ input });
      const outcome = await this.#decide(chatId, prepare, incarnation);
      const { state } = outcome;
      // Signal before calling the listeners, since the signal is what aborts a superseded model call.
      const turn = state.turn?.kind === "person" ? state.turn.id : null;
      this.#signals.emit(chatId, { type: "changed", generation: state.generation, turn, typing: someoneWaits(state) });
      for (const listener of this.#listeners) listener(outcome);
      return outcome;
    });
  }

  /** Like `apply`, for a result that must not be lost: it retries while the store is down, until `signal` aborts. */
  async record(chatId: string, input: Input | Deferred, signal: AbortSignal, incarnation: string): Promise<Outcome> {
    for (;;) {
      try {
        return await this.apply(chatId, input, incarnation);
      } catch (error) {
        if (!(error instanceof StoreError) || signal.aborted) throw error;
        await pause(STORE_RETRY_MS, signal);
      }
    }
  }

  async #decide(chatId: string, prepare: Deferred, incarnation: string | undefined): Promise<Outcome> {
    let fullLane: ChatLane | undefined;
    for (let attempt = 0; attempt < MAX_CONFLICTS; attempt++) {
      const before = await this.#store.load(chatId);
      const { input, mark } = await prepare();
      const exists = before.version > 0;
      const counts =
        incarnation === undefined
          ? exists || CREATE_A_CHAT.includes(input.type)
          : exists && incarnation === before.state.incarnation;
      if (!counts) return { chatId, input: { type: "tick" }, before: before.state, state: before.state, effects: [] };
      const current = exists ? before.state : { ...before.state, incarnation: randomUUID() };
      const { state, effects } = decide(current, input, { chatId, now: Date.now(), rules: this.rules, fullLane });
      const outcome = { chatId, input, before: before.state, state, effects };
      // A tick is always written, since its due time may have been worked out under other settings.
      const idle =
        input.type !== "tick" && effects.length === 0 && JSON.stringify(state) === JSON.stringify(before.state);
      if (idle) return outcome;

      const held = before.state.lane?.status === "running" ? before.state.lane.name : undefined;
      const entering = state.lane?.status === "running" && state.lane.name !== held ? state.lane.name : undefined;
      const result = await this.#store.commit({
        chatId,
        before,
        state,
        mark,
        dueAt: dueAt(state, this.rules),
        laneLimit: entering && this.rules.lanes[entering],
        laneGroups: entering && this.rules.laneGroups.filter(({ lanes }) => lanes.includes(entering)),
        ...(await gatherWrites(this.#store, chatId, effects)),
      });
      if (result === "committed") return outcome;
      fullLane = result === "lane-full" ? entering : undefined;
    }
    throw new StoreError(`The chat ${chatId} is changing too fast to write to`);
  }
}
