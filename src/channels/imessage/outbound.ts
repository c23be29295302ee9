import type { Channel } from "../channel.ts";
import { type Api, ApiError } from "../shared/api.ts";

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
        // "already queued" means that an earlier attempt timed out, but BlueBubbles is still sending it.
        if (!(error instanceof ApiError && error.message.includes("already queued"))) throw error;
      }
    },
    // Needs BlueBubbles' Private API. There is no `hide`: a reply clears typing, and the stop route restarts it.
    typing: {
      everyMs: TYPING_EVERY_MS,
      async show(chatId, signal) {
        await api("POST", `chat/${encodeURIComponent(guidOf(chatId))}/typing`, {}, signal);
      },
    },
  };
}
