/** Whatever else is lost (an event, a signal, a process), due work is found here. Its cost follows due chats, not all chats. */
import { NO_TIMER } from "../../queue/advance.ts";
import { CHAT_LANES, type ChatLane } from "../../queue/state.ts";
import type { Store } from "../../store/store.ts";
import { detach, type Logger } from "../../telemetry/log.ts";
import { messageOf } from "../../util/errors.ts";
import { pause } from "../../util/time.ts";
import type { Chats } from "../chats.ts";

const SWEEP_EVERY_MS = 250;
const CHATS_PER_SWEEP = 200;

export class Sweeper {
  readonly #store: Store;
  readonly #chats: Chats;
  readonly #log: Logger;

  constructor(store: Store, chats: Chats, log: Logger) {
    this.#store = store;
    this.#chats = chats;
    this.#log = log;
    chats.onDecided(({ before, state }) => {
      if (before.lane?.name === state.lane?.name && before.lane?.status === state.lane?.status) return;
      // A chat that begins to wait looks again, in case a slot came free while it was deciding.
      const lanes = new Set([before.lane?.name, state.lane?.status === "waiting" ? state.lane.name : undefined]);
      for (const lane of lanes) if (lane) detach(log, "fill a lane", this.#fill(lane));
    });
  }

  /** With a store that only one process can open, there is no need to wait for a dead process's leases to run out. */
  async recover(): Promise<void> {
    if (!this.#store.exclusive) return;
    for (const chatId of await this.#store.due(NO_TIMER, Number.MAX_SAFE_INTEGER))
      await this.#chats.apply(chatId, { type: "restart" });
  }

  async run(closing: AbortSignal): Promise<void> {
    for (let failing = false; !closing.aborted; await pause(SWEEP_EVERY_MS, closing)) {
      try {
        await this.#tick(await this.#store.due(Date.now(), CHATS_PER_SWEEP));
        for (const lane of CHAT_LANES) await this.#fill(lane);
        failing = false;
      } catch (error) {
        if (!failing && !closing.aborted)
          this.#log.error(`The sweeper is failing, and keeps trying: ${messageOf(error)}`);
        failing = true;
      }
    }
  }

  /** Offers a lane's free slots to its most urgent waiting chats. */
  async #fill(lane: ChatLane): Promise<void> {
    await this.#tick((await this.#store.lane(lane, this.#chats.rules.lanes[lane])).admissible);
  }

  async #tick(chatIds: string[]): Promise<void> {
    await Promise.all(chatIds.map((chatId) => this.#chats.apply(chatId, { type: "tick" })));
  }
}
