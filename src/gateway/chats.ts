/** The one way in which a chat changes: load, decide, commit. */
import { dueAt } from "../queue/advance.ts";
import { decide } from "../queue/decide.ts";
import type { Decision, Input } from "../queue/protocol.ts";
import type { Rules } from "../queue/rules.ts";
import { type ChatLane, type ChatState, someoneWaits } from "../queue/state.ts";
import type { Commit, Store } from "../store/store.ts";
import { StoreError } from "../util/errors.ts";
import { KeyedQueue } from "../util/keyed-queue.ts";
import { pause } from "../util/time.ts";
import type { Signals } from "./signals.ts";
import { gatherWrites } from "./writes.ts";

const MAX_CONFLICTS = 50;
const STORE_RETRY_MS = 250;

export interface Outcome extends Decision {
  chatId: string;
  input: Input;
  before: ChatState;
}

/**
 * An input that depends on a further look at the store. It is prepared after the chat is loaded,
 * so the chat's version guards what it saw.
 */
export type Deferred = () => Promise<{ input: Input; mark?: Commit["mark"] }>;

export class Chats {
  readonly rules: Rules;
  readonly #store: Store;
  readonly #signals: Signals;
  readonly #listeners: ((outcome: Outcome) => void)[] = [];
  /** Taking a chat's inputs one at a time only saves conflicts; the version check is what keeps them apart. */
  readonly #queue = new KeyedQueue();

  constructor(store: Store, signals: Signals, rules: Rules) {
    this.#store = store;
    this.#signals = signals;
    this.rules = rules;
  }

  /** Each part listens for the decisions that give it work. It hears those of this process, once they are durable. */
  onDecided(listener: (outcome: Outcome) => void): void {
    this.#listeners.push(listener);
  }

  /** Resolves once the decision is durable. */
  apply(chatId: string, input: Input | Deferred): Promise<Outcome> {
    return this.#queue.run(chatId, async () => {
      const outcome = await this.#decide(chatId, typeof input === "function" ? input : async () => ({ input }));
      const { state } = outcome;
      // First, since this is what closes a stale model connection.
      const turn = state.turn?.kind === "person" ? state.turn.id : null;
      this.#signals.emit(chatId, { type: "changed", generation: state.generation, turn, typing: someoneWaits(state) });
      for (const listener of this.#listeners) listener(outcome);
      return outcome;
    });
  }

  /** For something that has already happened: it is tried again through a store's outage, until `signal` aborts. */
  async record(chatId: string, input: Input, signal: AbortSignal): Promise<Outcome> {
    for (;;) {
      try {
        return await this.apply(chatId, input);
      } catch (error) {
        if (!(error instanceof StoreError) || signal.aborted) throw error;
        await pause(STORE_RETRY_MS, signal);
      }
    }
  }

  async #decide(chatId: string, prepare: Deferred): Promise<Outcome> {
    let fullLane: ChatLane | undefined;
    for (let attempt = 0; attempt < MAX_CONFLICTS; attempt++) {
      const before = await this.#store.load(chatId);
      const { input, mark } = await prepare();
      // Only a message opens a chat. A straggler's report must not bring back one that was erased.
      if (before.version === 0 && input.type !== "message" && input.type !== "event") {
        return { chatId, input, before: before.state, state: before.state, effects: [] };
      }
      const { state, effects } = decide(before.state, input, { chatId, now: Date.now(), rules: this.rules, fullLane });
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
        ...(await gatherWrites(this.#store, chatId, effects)),
      });
      if (result === "committed") return outcome;
      fullLane = result === "lane-full" ? entering : undefined;
    }
    throw new StoreError(`The chat ${chatId} is changing too fast to write to`);
  }
}
