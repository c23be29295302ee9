import { Api } from "grammy";
import { z } from "zod";
import { type Env, httpUrl, parseEnv } from "../../config/env.ts";
import { sameSecret } from "../../config/secrets.ts";
import { errorResponse, readJson } from "../../wire.ts";
import type { Channel, ChannelHost } from "../channel.ts";
import { splitText } from "../split.ts";
import { poll, registerWebhook } from "./connect.ts";
import { receiver } from "./inbound.ts";
import { sendText, showTyping } from "./outbound.ts";

const MAX_CHARS = 4096;
/** Telegram shows typing for 5 s. */
const TYPING_EVERY_MS = 4000;

const variables = z.object({
  TELEGRAM_BOT_TOKEN: z.string().regex(/^\d+:[\w-]+$/, "expected the token from @BotFather, such as 123456:ABC-def"),
  TELEGRAM_WEBHOOK_SECRET: z
    .string()
    .regex(/^[\w-]{1,256}$/, "Telegram allows up to 256 letters, digits, _ and -")
    .optional(),
  TELEGRAM_ALLOW_FROM: z
    .string()
    .regex(/^[\d,\s]*$/, "expected numeric user ids, separated by commas")
    .default(""),
  TELEGRAM_API_URL: httpUrl.default("https://api.telegram.org"),
});

export function createChannel(env: Env, host: ChannelHost): Channel {
  const settings = parseEnv(variables, env);
  const { TELEGRAM_BOT_TOKEN: token, TELEGRAM_WEBHOOK_SECRET: secret } = settings;
  const api = new Api(token, { apiRoot: settings.TELEGRAM_API_URL, timeoutSeconds: 60 });
  const allowed = new Set(settings.TELEGRAM_ALLOW_FROM.match(/\d+/g));
  const receive = receiver(token.slice(0, token.indexOf(":")), allowed, host);

  const channel: Channel = {
    name: "telegram",
    summary: `${secret ? "webhook" : "long polling"}, ${allowed.size} allowed`,
    split: (text) => splitText(text, MAX_CHARS).map((plain) => ({ text: plain, plain })),
    send: ({ chatId, chunk }, signal) => sendText(api, chatId, chunk.plain, signal),
    typing: { everyMs: TYPING_EVERY_MS, show: (chatId, signal) => showTyping(api, chatId, signal) },
  };
  if (!secret) return { ...channel, run: (signal) => poll(api, receive, host.log, signal) };
  return {
    ...channel,
    run: (signal) => registerWebhook(api, secret, host, signal),
    async webhook(request) {
      if (!sameSecret(request.headers.get("x-telegram-bot-api-secret-token"), secret)) {
        return errorResponse(401, "unauthorized", "The secret token is missing or wrong.");
      }
      await receive(await readJson(request));
      return Response.json({});
    },
  };
}
