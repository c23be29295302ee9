/** The one way in which a chat changes: load, decide, commit. */

import { dueAt } from "../queue/advance.ts";
import { decide } from "../queue/decide.ts";
import type { Decision, Input } from "../queue/protocol.ts";
import type { Rules } from "../queue/rules.ts";
import type { ChatLane, ChatState } from "../queue/state.ts";
import type { Commit, Store } from "../store/store.ts";
import { StoreError } from "../util/errors.ts";
import { gatherWrites } from "./writes.ts";

const MAX_CONFLICTS = 50;

export type LaneLimits = Record<ChatLane, number>;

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

interface Job {
  prepare: Deferred;
  resolve(outcome: Outcome): void;
  reject(error: unknown): void;
}

export class Chats {
  readonly #store: Store;
  readonly #rules: Rules;
  readonly #lanes: LaneLimits;
  readonly #onDecided: (outcome: Outcome) => void;
  /** Taking a chat's inputs one at a time only saves conflicts; the version check is what keeps them apart. */
  readonly #queues = new Map<string, Job[]>();

  constructor(store: Store, rules: Rules, lanes: LaneLimits, onDecided: (outcome: Outcome) => void) {
    this.#store = store;
    this.#rules = rules;
    this.#lanes = lanes;
    this.#onDecided = onDecided;
  }

  /** Resolves once the decision is durable. */
  apply(chatId: string, input: Input | Deferred): Promise<Outcome> {
    const prepare = typeof input === "function" ? input : async () => ({ input });
    return new Promise((resolve, reject) => {
      const job = { prepare, resolve, reject };
      const queue = this.#queues.get(chatId);
      if (queue) queue.push(job);
      else void this.#work(chatId, [job]);
    });
  }

  async #work(chatId: string, queue: Job[]): Promise<void> {
    this.#queues.set(chatId, queue);
    for (let job = queue.shift(); job; job = queue.shift()) {
      try {
        const outcome = await this.#decide(chatId, job.prepare);
        this.#onDecided(outcome);
        job.resolve(outcome);
      } catch (error) {
        // When the store is down, those behind should not each wait for a timeout of their own.
        for (const failed of [job, ...(error instanceof StoreError ? queue.splice(0) : [])]) failed.reject(error);
      }
    }
    this.#queues.delete(chatId);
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
      const { state, effects } = decide(before.state, input, { chatId, now: Date.now(), rules: this.#rules, fullLane });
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
        dueAt: dueAt(state, this.#rules),
        laneLimit: entering && this.#lanes[entering],
        ...(await gatherWrites(this.#store, chatId, effects)),
      });
      if (result === "committed") return outcome;
      fullLane = result === "lane-full" ? entering : undefined;
    }
    throw new StoreError(`The chat ${chatId} is changing too fast to write to`);
  }
}
