import { z } from "zod";
import { type Env, httpUrl, parseEnv } from "../../util/env.ts";
import { sameSecret } from "../../util/secrets.ts";
import { unauthorized } from "../../util/webhook.ts";
import { readJson } from "../../util/wire.ts";
import type { Channel, ChannelHost } from "../channel.ts";
import { allowList, withAccessRules } from "../shared/access.ts";
import { splitter } from "../shared/format/split.ts";
import { persist, withTimeout } from "../shared/persist.ts";
import { botApi } from "./api.ts";
import { completeWebhook, poll, registerMenu, registerWebhook } from "./connect.ts";
import { format } from "./format.ts";
import { GroupIds } from "./groups.ts";
import { type Bot, receiver } from "./inbound.ts";
import { outbound } from "./outbound.ts";

export const variables = z.object({
  TELEGRAM_BOT_TOKEN: z.string().regex(/^\d+:[\w-]+$/, "expected the token from @BotFather, such as 123456:ABC-def"),
  TELEGRAM_WEBHOOK_SECRET: z
    .string()
    .regex(/^[\w-]{1,256}$/, "Telegram allows up to 256 letters, digits, _ and -")
    .optional(),
  TELEGRAM_ALLOW_FROM: allowList(/^\d+$/, "numeric user ids"),
  TELEGRAM_API_URL: httpUrl.default("https://api.telegram.org"),
});

const me = z.object({ username: z.string().regex(/^\w+$/) });
const storedFile = z.object({ file_path: z.string() });

export function createChannel(env: Env, host: ChannelHost): Channel {
  const { network } = host;
  const settings = parseEnv(variables, env);
  const { TELEGRAM_BOT_TOKEN: token, TELEGRAM_WEBHOOK_SECRET: secret, TELEGRAM_API_URL: apiUrl } = settings;
  const allowed = new Set(settings.TELEGRAM_ALLOW_FROM);
  const call = botApi(network, apiUrl, token);
  const bot: Bot = { id: Number.parseInt(token, 10) };
  const groups = new GroupIds(host);
  const channel = { name: "telegram", split: splitter(format), ...outbound(call, groups) };
  const receive = receiver(bot, call, groups, withAccessRules(host, { channel, allowed }));
  let hasBeenReached = false;

  async function verify(signal: AbortSignal): Promise<string> {
    bot.username = me.parse(await call("getMe", {}, signal)).username;
    return `@${bot.username}`;
  }

  return {
    ...channel,
    hasButtons: true,
    directChat: (sender) => `telegram:${sender}`,
    summary: secret ? "webhook" : "long polling",
    verify,
    async download({ ref }, signal) {
      const { file_path } = storedFile.parse(await call("getFile", { file_id: ref }, signal));
      return network.fetch(`${apiUrl}/file/bot${token}/${file_path}`, { signal });
    },
    async run(signal) {
      await Promise.all([
        persist({ what: "learn its Telegram name", log: host.log, signal }, () => withTimeout(signal, verify)),
        registerMenu(call, host, signal),
        secret
          ? registerWebhook(call, secret, host, signal)
          : host.whileLeader("telegram", (leading) => poll(call, receive, host, leading)),
      ]);
    },
    ...(secret && {
      async webhook(request) {
        const given = request.headers.get("x-telegram-bot-api-secret-token");
        if (!sameSecret(given, secret)) return unauthorized("secret token");
        await receive(await readJson(request));
        if (!hasBeenReached && !host.publicUrl) void completeWebhook(call, secret, host);
        hasBeenReached = true;
        return Response.json({});
      },
    }),
  };
}
