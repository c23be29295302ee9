import { z } from "zod";
import { type Env, httpUrl, parseEnv } from "../../util/env.ts";
import { sameSecret } from "../../util/secrets.ts";
import { hmacHex, rawBody, unauthorized } from "../../util/webhook.ts";
import { parseJson } from "../../util/wire.ts";
import type { Channel, ChannelHost } from "../channel.ts";
import { allowList, withAccessRules } from "../shared/access.ts";
import type { Arrival } from "../shared/arrival.ts";
import { fetchFile } from "../shared/files.ts";
import { splitter } from "../shared/format/split.ts";
import { graphApi } from "./api.ts";
import { format } from "./format.ts";
import { chatOf, Identities } from "./identities.ts";
import { receiver } from "./inbound.ts";
import { outbound } from "./outbound.ts";
import { RecentMessages } from "./recent.ts";
import { verifyNumber } from "./verify.ts";

export const variables = z.object({
  WHATSAPP_BOT_TOKEN: z.string().regex(/^[!-~]+$/, "expected an access token"),
  WHATSAPP_PHONE_NUMBER_ID: z.string().regex(/^\d+$/, "expected the number's id, not the number itself"),
  WHATSAPP_APP_SECRET: z.string(),
  WHATSAPP_VERIFY_TOKEN: z.string(),
  WHATSAPP_ALLOW_FROM: allowList(/^(\+?\d+|[A-Z]{2}\.[\w.]+)$/, "numbers with their country code, or user ids"),
  WHATSAPP_API_URL: httpUrl.default("https://graph.facebook.com/v25.0"),
});

const storedMedia = z.object({ url: z.url() });

export function createChannel(env: Env, host: ChannelHost): Channel {
  const { network } = host;
  const settings = parseEnv(variables, env);
  const { WHATSAPP_BOT_TOKEN: token, WHATSAPP_PHONE_NUMBER_ID: numberId, WHATSAPP_API_URL: apiUrl } = settings;
  const allowed = new Set(settings.WHATSAPP_ALLOW_FROM.map((id) => id.replace("+", "")));
  const api = graphApi(network, apiUrl, token);
  const recent = new RecentMessages(host);
  const channel = { name: "whatsapp", split: splitter(format), ...outbound(api, numberId, recent) };

  async function prepare(arrival: Arrival): Promise<Arrival> {
    await recent.addReceived(arrival);
    return arrival;
  }

  const admit = withAccessRules(host, { channel, allowed, prepare });
  const receive = receiver({ numberId, recent, identities: new Identities(host, recent), host, admit });
  // Meta's file server is reported to turn away the user agent that `fetch` sends by itself.
  const headers = { authorization: `Bearer ${token}`, "user-agent": "Usher" };
  const fileHosts = { domains: ["lookaside.fbsbx.com"], apiUrl, headers };
  return {
    ...channel,
    hasButtons: true,
    directChat: chatOf,
    summary: "Cloud API",
    maxBodyMib: 3,
    async webhook(request) {
      if (request.method !== "POST") return handshake(new URL(request.url), settings.WHATSAPP_VERIFY_TOKEN);
      const body = await rawBody(request);
      const expected = `sha256=${hmacHex(settings.WHATSAPP_APP_SECRET, "", body.bytes)}`;
      if (!sameSecret(request.headers.get("x-hub-signature-256"), expected)) return unauthorized("signature");
      await receive(parseJson(body.text()));
      return Response.json({});
    },
    async download({ ref }, signal) {
      return fetchFile(network, storedMedia.parse(await api("GET", ref, undefined, signal)).url, fileHosts, signal);
    },
    verify: (signal) => verifyNumber(api, numberId, signal),
  };
}

function handshake({ searchParams }: URL, verifyToken: string): Response {
  if (!sameSecret(searchParams.get("hub.verify_token"), verifyToken)) return unauthorized("verify token");
  return new Response(searchParams.get("hub.challenge"), { headers: { "content-type": "text/plain" } });
}
