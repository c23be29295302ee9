import { z } from "zod";
import type { Button } from "../../queue/records.ts";
import type { Channel, Chunk } from "../channel.ts";
import { ApiError } from "../shared/api.ts";
import { previewOf } from "../shared/split.ts";
import { type Call, placeOf } from "./api.ts";
import { format } from "./format.ts";

/** `chat.update` allows about 50 calls a minute for the whole workspace. */
const PREVIEW_EVERY_MS = 3000;

const posted = z.object({ ts: z.string() });

export function outbound(call: Call): Required<Pick<Channel, "send" | "preview">> {
  // To unfurl, Slack would fetch any address that the model writes.
  const post = (chatId: string, content: object, signal: AbortSignal): Promise<unknown> =>
    call("chat.postMessage", { ...placeOf(chatId), ...content, unfurl_links: false, unfurl_media: false }, signal);

  return {
    async send({ chatId, chunk, buttons }, signal) {
      const content = { text: chunk.text, mrkdwn: isStyled(chunk) };
      try {
        await post(chatId, { ...content, blocks: buttons && blocksOf(chunk, buttons) }, signal);
      } catch (error) {
        if (!(error instanceof ApiError && error.message.includes("invalid_blocks"))) throw error;
        await post(chatId, content, signal);
      }
    },
    preview: {
      everyMs: () => PREVIEW_EVERY_MS,
      async show(chatId, growing, ts, signal) {
        const { text } = previewOf(growing, format);
        if (!ts) return posted.parse(await post(chatId, { text }, signal)).ts;
        // Unlike a post, an update is parsed as if a person had typed it, unless it says otherwise.
        await call("chat.update", { channel: placeOf(chatId).channel, ts, text, parse: "none" }, signal);
        return ts;
      },
      async remove(chatId, ts, signal) {
        await call("chat.delete", { channel: placeOf(chatId).channel, ts }, signal);
      },
    },
  };
}

/** Slack cannot escape `*` or `_`, so a chunk with no styles is sent with formatting turned off. */
function isStyled({ text, plain }: Chunk): boolean {
  return text !== format.markup.text(plain);
}

function blocksOf(chunk: Chunk, buttons: Button[]): object[] {
  const style = isStyled(chunk) ? { type: "mrkdwn", verbatim: true } : { type: "plain_text", emoji: false };
  const elements = buttons.map(({ label, command }, index) => ({
    type: "button",
    action_id: `button-${index}`,
    text: { type: "plain_text", text: label },
    value: command,
  }));
  return [
    { type: "section", text: { ...style, text: chunk.text } },
    { type: "actions", elements },
  ];
}
