import { channelOf } from "../../queue/rules.ts";
import { someoneWaits } from "../../queue/state.ts";
import { pause } from "../../util/time.ts";
import type { Context } from "../context.ts";

/** Shows typing in a chat from a message's arrival until nobody there waits for the agent. */
export class Typing {
  readonly #context: Context;
  readonly #showing = new Map<string, AbortController>();

  constructor(context: Context) {
    this.#context = context;
  }

  /** `afresh` is for when a reply has just cleared the indicator. */
  async show(chatId: string, afresh: boolean): Promise<void> {
    const { channels, signals, store, closing, log } = this.#context;
    const typing = channels.get(channelOf(chatId))?.typing;
    const current = this.#showing.get(chatId);
    if (!typing || (current && !current.signal.aborted && !afresh)) return;
    current?.abort();

    const done = new AbortController();
    this.#showing.set(chatId, done);
    const stopListening = signals.on(chatId, (signal) => {
      if (signal.type === "changed" && !signal.typing) done.abort();
    });
    const refused = (): void => log.debug({ chatId }, "Typing was refused");
    let shown: Promise<void> | undefined;
    try {
      do {
        shown = typing.show(chatId, AbortSignal.timeout(typing.everyMs)).catch(refused);
        await pause(typing.everyMs, done.signal);
      } while (!done.signal.aborted && !closing.aborted && someoneWaits((await store.load(chatId)).state));
    } finally {
      stopListening();
      if (this.#showing.get(chatId) === done) {
        this.#showing.delete(chatId);
        await shown;
        if (!this.#showing.has(chatId)) await typing.hide?.(chatId, AbortSignal.timeout(typing.everyMs)).catch(refused);
      }
    }
  }
}
