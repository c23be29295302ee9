import type { Channel } from "../../channels/channel.ts";
import { someoneWaits } from "../../queue/queries.ts";
import { channelOf } from "../../queue/rules.ts";
import type { Store } from "../../store/store.ts";
import { detach, type Logger } from "../../telemetry/log.ts";
import { pause } from "../../util/time.ts";
import type { Chats } from "../chats.ts";
import type { Signals } from "../signals.ts";

interface Needs {
  store: Store;
  signals: Signals;
  channels: ReadonlyMap<string, Channel>;
  closing: AbortSignal;
  log: Logger;
}

/** Shows typing in a chat from a message's arrival until nobody there waits for the agent. */
export function showTyping(chats: Chats, { store, signals, channels, closing, log }: Needs): void {
  const showing = new Map<string, AbortController>();
  chats.onDecided(({ chatId, input, state }) => {
    // Shown on the event loop's next round, so that the webhook is acknowledged first.
    if (someoneWaits(state)) setImmediate(() => detach(log, "show typing", show(chatId, input.type === "sent")));
  });

  /** `restart` shows it again at once, since sending a reply clears the indicator. */
  async function show(chatId: string, restart: boolean): Promise<void> {
    const typing = channels.get(channelOf(chatId))?.typing;
    const current = showing.get(chatId);
    if (!typing || (current && !current.signal.aborted && !restart)) return;
    current?.abort();

    const done = new AbortController();
    showing.set(chatId, done);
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
      if (showing.get(chatId) === done) {
        showing.delete(chatId);
        await shown;
        if (!showing.has(chatId)) await typing.hide?.(chatId, AbortSignal.timeout(typing.everyMs)).catch(refused);
      }
    }
  }
}
