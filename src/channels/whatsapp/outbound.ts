import { z } from "zod";
import type { Button } from "../../queue/records.ts";
import { clip } from "../../util/text.ts";
import type { Channel } from "../channel.ts";
import type { Api } from "../shared/api.ts";
import type { RecentMessages } from "./recent.ts";

/** WhatsApp shows typing for 25 s. */
const TYPING_EVERY_MS = 20_000;
const BUTTONS = { most: 3, labelChars: 20, textChars: 1024 };

const accepted = z.object({ messages: z.tuple([z.object({ id: z.string() })]) });

export function outbound(
  api: Api,
  numberId: string,
  recent: RecentMessages,
): Required<Pick<Channel, "send" | "typing">> {
  const post = (content: object, signal: AbortSignal): Promise<unknown> =>
    api("POST", `${numberId}/messages`, { messaging_product: "whatsapp", ...content }, signal);

  return {
    async send({ chatId, chunk, buttons }, signal) {
      const person = chatId.slice("whatsapp:".length);
      // A user id given as `to` is accepted, and never delivered.
      const address = /^\+?\d+$/.test(person) ? { to: person } : { recipient: person };
      const content = { recipient_type: "individual", ...address, ...contentOf(chunk.text, buttons) };
      const answer = await post(content, signal);
      const id = accepted.safeParse(answer).data?.messages[0].id;
      // The chunk is sent. Throwing here would make the outbox send it again.
      if (id) await recent.addSent(chatId, id, chunk.plain).catch(() => {});
    },
    typing: {
      everyMs: TYPING_EVERY_MS,
      async show(chatId, signal) {
        const message_id = await recent.lastReceived(chatId);
        if (message_id) await post({ status: "read", message_id, typing_indicator: { type: "text" } }, signal);
      },
    },
  };
}

/** Buttons that do not fit are left out, since the text says what to type instead. */
function contentOf(text: string, buttons: Button[] | undefined): object {
  if (!buttons || buttons.length > BUTTONS.most || text.length > BUTTONS.textChars) {
    return { type: "text", text: { body: text, preview_url: false } };
  }
  const replies = buttons.map(({ label, command }) => ({
    type: "reply",
    reply: { id: command, title: clip(label, BUTTONS.labelChars) },
  }));
  return { type: "interactive", interactive: { type: "button", body: { text }, action: { buttons: replies } } };
}
