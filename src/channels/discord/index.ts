import { z } from "zod";
import { type Env, httpUrl, parseEnv } from "../../util/env.ts";
import type { Channel, ChannelHost } from "../channel.ts";
import { allowList, withAccessRules } from "../shared/access.ts";
import { fetchFile } from "../shared/files.ts";
import { splitter } from "../shared/split.ts";
import { restApi } from "./api.ts";
import { format } from "./format.ts";
import { type Session, stayConnected } from "./gateway.ts";
import { arrivalOf, user } from "./inbound.ts";
import { onGatewayInteraction, registerCommands, webhook } from "./interactions.ts";
import { outbound } from "./outbound.ts";

export const variables = z.object({
  DISCORD_BOT_TOKEN: z.string().regex(/^[!-~]+$/, 'expected the token alone, without "Bot"'),
  DISCORD_PUBLIC_KEY: z
    .string()
    .regex(/^[\da-f]{64}$/i, "expected the application's public key, 64 hex digits")
    .optional(),
  DISCORD_ALLOW_FROM: allowList(/^\d+$/, "numeric user ids"),
  DISCORD_API_URL: httpUrl.default("https://discord.com/api/v10"),
});

export function createChannel(env: Env, host: ChannelHost): Channel {
  const { network } = host;
  const settings = parseEnv(variables, env);
  const { DISCORD_BOT_TOKEN: token, DISCORD_PUBLIC_KEY: publicKey, DISCORD_API_URL: apiUrl } = settings;
  const allowed = new Set(settings.DISCORD_ALLOW_FROM);
  const api = restApi(network, apiUrl, token);
  const channel = { name: "discord", split: splitter(format), ...outbound(api) };
  const admit = withAccessRules(host, { channel, allowed });

  async function onEvent(type: string, event: unknown, self: string): Promise<void> {
    if (type === "INTERACTION_CREATE") await onGatewayInteraction(event, api, admit, host);
    const arrival = type === "MESSAGE_CREATE" && arrivalOf(event, self);
    if (arrival) await admit(arrival);
  }

  const sessions = host.collection<Session>("discord-session");
  const gateway = { api, network, token, onEvent, sessions, log: host.log };
  return {
    ...channel,
    hasButtons: true,
    summary: `Gateway, ${allowed.size} allowed`,
    // The address is signed, and needs no token.
    download: ({ ref }, signal) =>
      fetchFile(network, ref, { domains: ["discordapp.com", "discordapp.net"], apiUrl }, signal),
    webhook: publicKey ? webhook(publicKey, admit) : undefined,
    run: () =>
      host.whileLeader("discord", async (leading) => {
        await Promise.all([stayConnected(gateway, leading), registerCommands(api, host, leading)]);
      }),
    verify: async (signal) => `@${user.parse(await api("GET", "/users/@me", undefined, signal)).username}`,
  };
}
