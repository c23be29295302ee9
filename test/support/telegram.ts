/** A stand-in for the Telegram Bot API, with its limits. */
import { serve, sleep } from "./util.ts";

export const BOT_TOKEN = "4242:stand-in-bot-token";
export const WEBHOOK_SECRET = "stand-in-webhook-secret";

let lastId = 1000;

export function update(chat, text, { from = chat, ...more } = {}) {
  const id = ++lastId;
  return {
    update_id: id,
    message: {
      message_id: id,
      date: Math.floor(Date.now() / 1000),
      from: { id: from, is_bot: false, first_name: `User ${from}` },
      chat: { id: chat, type: chat < 0 ? "supergroup" : "private" },
      text,
      ...more,
    },
  };
}

export async function startTelegram() {
  const telegram = {
    /** Every call that was accepted: `{ method, ...parameters }`. */
    calls: [],
    /** For long polling: the updates that are not confirmed yet. */
    pending: [],
    webhook: undefined,
    /** By chat: runs before a send, and may delay it or return an error for it. */
    beforeSend: new Map(),
    sentTo: (chat) =>
      telegram.calls.filter((call) => call.method === "sendMessage" && call.chat_id === chat).map((call) => call.text),
  };
  const methods = {
    async sendMessage(body) {
      if (!body.text?.trim()) return { error_code: 400, description: "Bad Request: message text is empty" };
      if (body.text.length > 4096) return { error_code: 400, description: "Bad Request: message is too long" };
      if (!body.text.isWellFormed())
        return { error_code: 400, description: "Bad Request: text must be encoded in UTF-8" };
      return (await telegram.beforeSend.get(body.chat_id)?.(body)) ?? { result: { message_id: ++lastId } };
    },
    sendChatAction: () => ({ result: true }),
    setWebhook(body) {
      telegram.webhook = body;
      return { result: true };
    },
    deleteWebhook() {
      telegram.webhook = undefined;
      return { result: true };
    },
    async getUpdates({ offset = 0 }, response) {
      if (telegram.webhook)
        return { error_code: 409, description: "Conflict: can't use getUpdates method while webhook is active" };
      telegram.pending = telegram.pending.filter(({ update_id }) => update_id >= offset);
      while (telegram.pending.length === 0 && !response.destroyed) await sleep(20);
      return { result: telegram.pending };
    },
  };
  const server = await serve(async ({ url, body }, response) => {
    const [, token, method] = /^\/bot([^/]+)\/(\w+)$/.exec(url) ?? [];
    let answer = { error_code: 404, description: "Not Found" };
    if (token !== BOT_TOKEN) answer = { error_code: 401, description: "Unauthorized" };
    else if (methods[method]) answer = await methods[method](body, response);
    if (!answer.error_code) telegram.calls.push({ method, ...body });
    response.json(answer.error_code ?? 200, { ok: !answer.error_code, ...answer });
  });
  return Object.assign(telegram, server);
}

export const throttled = (seconds) => ({
  error_code: 429,
  description: "Too Many Requests",
  parameters: { retry_after: seconds },
});
