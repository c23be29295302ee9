import { z } from "zod";
import { type Env, httpUrl, parseEnv } from "../../util/env.ts";
import { sameSecret } from "../../util/secrets.ts";
import { pause } from "../../util/time.ts";
import { unauthorized } from "../../util/webhook.ts";
import { readJson } from "../../util/wire.ts";
import type { Channel, ChannelHost } from "../channel.ts";
import { allowList, withAccessRules } from "../shared/access.ts";
import { splitter } from "../shared/format/split.ts";
import { addressOf, serverApi } from "./api.ts";
import { catchUp } from "./catch-up.ts";
import { format } from "./format.ts";
import { receiver } from "./inbound.ts";
import { outbound } from "./outbound.ts";
import { verify } from "./server.ts";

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

/** An attachment is listed before the Mac has all of it. Until then, its download is answered with 500. */
const DOWNLOAD_TRIES = 10;
const DOWNLOAD_RETRY_MS = 500;

const event = z.object({ type: z.string(), data: z.unknown() });
const sendError = z.object({ error: z.number(), chats: z.array(z.object({ guid: z.string() })) });

export function createChannel(env: Env, host: ChannelHost): Channel {
  const { network } = host;
  const settings = parseEnv(variables, env);
  const allowed = new Set(settings.IMESSAGE_ALLOW_FROM.map((address) => address.toLowerCase()));
  const url = addressOf(settings.IMESSAGE_API_URL, settings.IMESSAGE_PASSWORD);
  const api = serverApi(network, url);
  const channel = { name: "imessage", split: splitter(format), ...outbound(api, host) };
  const admit = withAccessRules(host, { channel, allowed });
  const receive = receiver({ api, admit, host, download, mention: settings.IMESSAGE_MENTION });

  async function download(guid: string, signal: AbortSignal): Promise<Response> {
    for (let tries = 1; ; tries++) {
      const response = await network.fetch(url(`attachment/${encodeURIComponent(guid)}/download`), { signal });
      if (response.status !== 500 || tries === DOWNLOAD_TRIES) return response;
      await response.body?.cancel();
      await pause(DOWNLOAD_RETRY_MS, signal);
    }
  }

  /** Messages can fail a send after BlueBubbles has called it sent. */
  async function reportFailure(payload: unknown): Promise<void> {
    const { error, chats: [chat] = [] } = sendError.safeParse(payload).data ?? {};
    if (chat) await host.deliveryFailed(`imessage:${chat.guid}`, `Messages could not deliver it (error ${error})`);
  }

  return {
    ...channel,
    summary: "BlueBubbles",
    async webhook(request) {
      // BlueBubbles signs nothing, so the secret is part of the address that it is given.
      const given = new URL(request.url).searchParams.get("secret");
      if (!sameSecret(given, settings.IMESSAGE_WEBHOOK_SECRET)) return unauthorized("secret");
      const { type, data } = event.safeParse(await readJson(request)).data ?? {};
      if (type === "new-message" || type === "updated-message") await receive(data, type);
      if (type === "message-send-error") await reportFailure(data);
      return Response.json({});
    },
    download: ({ ref }, signal) => download(ref, signal),
    run: () => host.whileLeader("imessage", (leading) => catchUp(api, receive, host, leading)),
    verify: (signal) => verify(api, settings.IMESSAGE_WEBHOOK_SECRET, signal),
  };
}
