import { z } from "zod";
import { type Env, httpUrl, parseEnv } from "../../util/env.ts";
import type { Channel, ChannelHost } from "../channel.ts";
import { allowList, withAccessRules } from "../shared/access.ts";
import { splitter } from "../shared/format/split.ts";
import { Openings } from "../shared/openings.ts";
import { applicationOf, restApi } from "./api.ts";
import { user } from "./content.ts";
import { downloader } from "./download.ts";
import { format } from "./format.ts";
import { type Session, stayConnected } from "./gateway.ts";
import { arrivalOf, deletionsOf } from "./inbound.ts";
import { onGatewayInteraction, registerCommands, webhook } from "./interactions.ts";
import { outbound } from "./outbound.ts";
import { roleFinder } from "./roles.ts";
import { openingAdder } from "./threads.ts";

export const variables = z.object({
  DISCORD_BOT_TOKEN: z.string().regex(/^[!-~]+$/, 'expected the token alone, without "Bot"'),
  DISCORD_PUBLIC_KEY: z
    .string()
    .regex(/^[\da-f]{64}$/i, "expected the application's public key, 64 hex digits")
    .optional(),
  DISCORD_ALLOW_FROM: allowList(/^\d+$/, "numeric user ids"),
  DISCORD_API_URL: httpUrl.default("https://discord.com/api/v10"),
});

const NO_CONTENT =
  "the Message Content Intent is off, so in a server it can read only messages that ping it, and not those that they " +
  "reply to (switch it on under Bot in the developer portal, and restart)";

export function createChannel(env: Env, host: ChannelHost): Channel {
  const { network } = host;
  const settings = parseEnv(variables, env);
  const { DISCORD_BOT_TOKEN: token, DISCORD_PUBLIC_KEY: publicKey, DISCORD_API_URL: apiUrl } = settings;
  const allowed = new Set(settings.DISCORD_ALLOW_FROM);
  const api = restApi(network, apiUrl, token);
  const channel = { name: "discord", split: splitter(format), ...outbound(api) };
  const openings = new Openings("discord", host);
  const admit = withAccessRules(host, { channel, allowed, prepare: openingAdder(api, openings, host) });
  const rolesIn = roleFinder(api, host);

  async function onEvent(type: string, event: unknown, session: Session): Promise<void> {
    if (type === "INTERACTION_CREATE") await onGatewayInteraction(event, api, admit, host);
    if (type === "MESSAGE_DELETE" || type === "MESSAGE_DELETE_BULK") {
      for (const { chatId, key } of deletionsOf(event)) {
        await host.withdraw(chatId, key);
        await openings.deleted(chatId, key);
      }
    }
    if (type !== "MESSAGE_CREATE" && type !== "MESSAGE_UPDATE") return;
    const arrival = arrivalOf(event, { ...session, roles: await rolesIn(event), isUpdate: type === "MESSAGE_UPDATE" });
    if (arrival) await admit(arrival);
  }

  const sessions = host.collection<Session>("discord-session");
  const gateway = { api, network, token, onEvent, sessions, log: host.log, outages: host.outages };
  return {
    ...channel,
    hasButtons: true,
    summary: "Gateway",
    download: downloader(api, network, apiUrl),
    webhook: publicKey ? webhook(publicKey, admit) : undefined,
    run: () =>
      host.whileLeader("discord", async (leading) => {
        await Promise.all([stayConnected(gateway, leading), registerCommands(api, host, leading)]);
      }),
    async verify(signal) {
      const { username } = user.parse(await api("GET", "/users/@me", undefined, signal));
      return (await applicationOf(api, signal)).mayReadContent ? `@${username}` : `@${username}; ${NO_CONTENT}`;
    },
  };
}
