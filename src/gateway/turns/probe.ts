import { pause } from "../../util/time.ts";
import type { Chats } from "../chats.ts";
import type { Signals } from "../signals.ts";

export const PROBE_THINKING = "thinking";
export const PROBE_ABORTED = "aborted";

/** A probe whose caller has died gives its slot back after this long. */
const ABANDONED_MS = 30_000;

/** Replaces the model call when `usher diagnose` tests interruption. It signals when it starts, and when aborted. */
export async function thinkForProbe(
  { signals, chats }: { signals: Signals; chats: Chats },
  chatId: string,
  turn: number,
  signal: AbortSignal,
): Promise<never> {
  signals.emit(chatId, { type: "progress", turn, text: PROBE_THINKING });
  await pause(ABANDONED_MS, signal);
  if (signal.aborted) signals.emit(chatId, { type: "progress", turn, text: PROBE_ABORTED });
  else await chats.apply(chatId, { type: "cancel" });
  throw signal.reason;
}
