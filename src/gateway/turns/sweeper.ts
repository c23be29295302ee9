/**
 * Polls the store for chats with work due, so that work goes on even if an event, a signal or a process is lost.
 * While nothing is due soon it rests, until any process changes a chat.
 */
import { CHAT_LANES, type ChatLane } from "../../queue/rules.ts";
import { mapOpenChats } from "../../store/open-chats.ts";
import type { Store } from "../../store/store.ts";
import { detach, type Logger } from "../../telemetry/log.ts";
import { messageOf } from "../../util/errors.ts";
import { pause } from "../../util/time.ts";
import type { Chats } from "../chats.ts";
import type { Signals } from "../signals.ts";

const SWEEP_EVERY_MS = 250;
/** How long a lost signal can leave it resting. */
const LONGEST_REST_MS = 10_000;
const CHATS_PER_SWEEP = 200;

export class Sweeper {
  readonly #store: Store;
  readonly #chats: Chats;
  readonly #log: Logger;
  #wake = new AbortController();

  constructor(store: Store, chats: Chats, signals: Signals, log: Logger) {
    this.#store = store;
    this.#chats = chats;
    this.#log = log;
    signals.onAnyChat(() => this.#wake.abort());
    chats.onDecided(({ before, state }) => {
      if (before.lane?.name === state.lane?.name && before.lane?.status === state.lane?.status) return;
      // Fill the lane that the chat was in, and any that it now waits for, where a slot may just have come free.
      const lanes = new Set([before.lane?.name, state.lane?.status === "waiting" ? state.lane.name : undefined]);
      const freed = CHAT_LANES.filter((lane) => lanes.has(lane));
      detach(log, "fill a lane", this.#fill(freed));
    });
  }

  /** At start-up, ends the last process's leases at once. That is safe only if no other process can open the store. */
  async recover(): Promise<void> {
    if (!this.#store.exclusive) return;
    await mapOpenChats(this.#store, async (chatId) => void (await this.#chats.apply(chatId, { type: "restart" })));
  }

  async run(closing: AbortSignal): Promise<void> {
    const restMs = Math.min(LONGEST_REST_MS, this.#chats.rules.leaseMs);
    closing.addEventListener("abort", () => this.#wake.abort());
    for (let failing = false; !closing.aborted; await pause(SWEEP_EVERY_MS, closing)) {
      this.#wake = new AbortController();
      try {
        // A lease that is taken after this look cannot end before the next, even if its signal is lost.
        const nextLook = Date.now() + restMs;
        if (await this.#store.hasWork(nextLook)) await this.#sweep();
        else await pause(nextLook - SWEEP_EVERY_MS - Date.now(), this.#wake.signal);
        failing = false;
      } catch (error) {
        if (!failing && !closing.aborted)
          this.#log.error(`The sweeper is failing, and keeps trying: ${messageOf(error)}`);
        failing = true;
      }
    }
  }

  async #sweep(): Promise<void> {
    await this.#tick(await this.#store.due(Date.now(), CHATS_PER_SWEEP));
    await this.#fill(CHAT_LANES);
  }

  /** Offers the free slots of these lanes, and of any that share a limit with them, to the most urgent waiting chats. */
  async #fill(freed: readonly ChatLane[]): Promise<void> {
    const { lanes: limits, laneGroups } = this.#chats.rules;
    const sharing = laneGroups.flatMap(({ lanes }) => (lanes.some((lane) => freed.includes(lane)) ? lanes : []));
    for (const lane of CHAT_LANES.filter((each) => freed.includes(each) || sharing.includes(each))) {
      const { admissible } = await this.#store.lane(lane, limits[lane]);
      if (admissible.length > 0) await this.#tick(admissible.slice(0, await this.#sharedRoom(lane)));
    }
  }

  /** How many more chats the limits that this lane shares would let in. */
  async #sharedRoom(lane: ChatLane): Promise<number> {
    let room = Number.POSITIVE_INFINITY;
    for (const { lanes, limit } of this.#chats.rules.laneGroups.filter((group) => group.lanes.includes(lane))) {
      const states = await Promise.all(lanes.map((each) => this.#store.lane(each, 0)));
      room = Math.min(
        room,
        states.reduce((left, { running }) => left - running, limit),
      );
    }
    return Math.max(0, room);
  }

  async #tick(chatIds: string[]): Promise<void> {
    await Promise.all(chatIds.map((chatId) => this.#chats.apply(chatId, { type: "tick" })));
  }
}
