import type { Channel } from "../channel.ts";
import { type Api, Refusal } from "../shared/api.ts";

const TYPING_EVERY_MS = 30_000;

function guidOf(chatId: string): string {
  return chatId.slice("imessage:".length);
}

export function outbound(api: Api): Required<Pick<Channel, "send" | "typing">> {
  return {
    async send({ chatId, chunk, key }, signal) {
      try {
        await api("POST", "message/text", { chatGuid: guidOf(chatId), message: chunk.text, tempGuid: key }, signal);
      } catch (error) {
        // An earlier attempt timed out here, and is still going on there.
        if (!(error instanceof Refusal && error.message.includes("already queued"))) throw error;
      }
    },
    // Only with BlueBubbles' Private API. The reply clears it; the server's route for stopping starts it again.
    typing: {
      everyMs: TYPING_EVERY_MS,
      async show(chatId, signal) {
        await api("POST", `chat/${encodeURIComponent(guidOf(chatId))}/typing`, {}, signal);
      },
    },
  };
}
