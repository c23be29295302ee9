import { z } from "zod";
import type { ChannelHost } from "../channel.ts";

const update = z.object({
  message: z.object({
    message_id: z.number().int(),
    from: z.object({ id: z.number().int(), is_bot: z.boolean().optional(), first_name: z.string().optional() }),
    chat: z.object({ id: z.number().int(), type: z.string().default("private") }),
    text: z.string().min(1),
  }),
});

/** Resolves once the update is committed or known to be of no use; either way it may then be acknowledged. */
export type Receive = (update: unknown) => Promise<void>;

export function receiver(botId: string, allowed: ReadonlySet<string>, host: ChannelHost): Receive {
  return async (raw) => {
    // Edits and the like are acknowledged too: Telegram would hold up later updates to retry a refused one.
    const message = update.safeParse(raw).data?.message;
    if (!message || message.from.is_bot) return;
    const sender = String(message.from.id);
    if (!allowed.has(sender)) {
      host.log.warn(
        { sender },
        `Ignored a Telegram message from ${sender}. To allow them, add ${sender} to TELEGRAM_ALLOW_FROM.`,
      );
      return;
    }
    await host.admit({
      chatId: `telegram:${message.chat.id}`,
      key: `${botId}:${message.message_id}`,
      sender,
      text: message.text.replace(/^(\/\w+)@\w+/, "$1"),
      speaker: message.chat.type === "private" ? undefined : (message.from.first_name ?? sender),
    });
  };
}
