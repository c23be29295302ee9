import { z } from "zod";
import { type Env, httpUrl, parseEnv } from "../../util/env.ts";
import { sameSecret } from "../../util/secrets.ts";
import { unauthorized } from "../../util/webhook.ts";
import { readJson } from "../../util/wire.ts";
import type { Channel, ChannelHost } from "../channel.ts";
import { allowList, withAccessRules } from "../shared/access.ts";
import { splitter } from "../shared/split.ts";
import { addressOf, serverApi } from "./api.ts";
import { catchUp } from "./catch-up.ts";
import { format } from "./format.ts";
import { receiver } from "./inbound.ts";
import { outbound } from "./outbound.ts";

export const variables = z.object({
  IMESSAGE_API_URL: z.string().pipe(httpUrl),
  IMESSAGE_PASSWORD: z.string(),
  IMESSAGE_WEBHOOK_SECRET: z.string().regex(/^[\w-]{16,}$/, "expected at least 16 letters, digits, _ and -"),
  IMESSAGE_ALLOW_FROM: allowList(/^(\+\d+|.+@.+)$/, "numbers such as +15551234567, or email addresses"),
  IMESSAGE_MENTION: z
    .string()
    .regex(/^[\p{L}\p{N}]+$/u, "expected one word")
    .default("usher"),
});

const newMessage = z.object({ type: z.literal("new-message"), data: z.unknown() });
const serverInfo = z.object({ data: z.object({ server_version: z.string() }) });

export function createChannel(env: Env, host: ChannelHost): Channel {
  const { network } = host;
  const settings = parseEnv(variables, env);
  const allowed = new Set(settings.IMESSAGE_ALLOW_FROM.map((address) => address.toLowerCase()));
  const url = addressOf(settings.IMESSAGE_API_URL, settings.IMESSAGE_PASSWORD);
  const api = serverApi(network, url);
  const channel = { name: "imessage", split: splitter(format), ...outbound(api) };
  const receive = receiver(api, settings.IMESSAGE_MENTION, withAccessRules(host, { channel, allowed }));

  return {
    ...channel,
    summary: `BlueBubbles, ${allowed.size} allowed`,
    async webhook(request) {
      // BlueBubbles signs nothing, so the secret is part of the address that it is given.
      const given = new URL(request.url).searchParams.get("secret");
      if (!sameSecret(given, settings.IMESSAGE_WEBHOOK_SECRET)) return unauthorized("secret");
      await receive(newMessage.safeParse(await readJson(request)).data?.data);
      return Response.json({});
    },
    download: ({ ref }, signal) => network.fetch(url(`attachment/${encodeURIComponent(ref)}/download`), { signal }),
    run: () => host.whileLeader("imessage", (leading) => catchUp(api, receive, host, leading)),
    async verify(signal) {
      return `BlueBubbles ${serverInfo.parse(await api("GET", "server/info", undefined, signal)).data.server_version}`;
    },
  };
}
