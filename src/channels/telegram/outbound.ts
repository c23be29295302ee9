import { type Api, GrammyError } from "grammy";
import { SendError } from "../channel.ts";

/** grammY types its signals with a polyfill's class, and accepts the built-in one. */
export function asSignal(signal: AbortSignal): Parameters<Api["getMe"]>[0] {
  return signal as Parameters<Api["getMe"]>[0];
}

function platformId(chatId: string): number {
  return Number(chatId.split(":")[1]);
}

export async function sendText(api: Api, chatId: string, text: string, signal: AbortSignal): Promise<void> {
  try {
    await api.sendMessage(platformId(chatId), text, {}, asSignal(signal));
  } catch (error) {
    if (!(error instanceof GrammyError)) throw error;
    const { error_code: code, description: reason, parameters } = error;
    // A wrong token (401, 404) is the operator's to mend, and the reply should still be there when they have.
    if (code === 400 || code === 403) throw new SendError({ kind: "permanent", reason });
    throw new SendError({
      kind: "temporary",
      reason,
      afterMs: parameters.retry_after && parameters.retry_after * 1000,
    });
  }
}

export async function showTyping(api: Api, chatId: string, signal: AbortSignal): Promise<void> {
  await api.sendChatAction(platformId(chatId), "typing", {}, asSignal(signal));
}
