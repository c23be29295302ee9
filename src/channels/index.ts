import type { z } from "zod";
import type { Env } from "../config/env.ts";
import type { Channel, ChannelHost } from "./channel.ts";
import { web } from "./web.ts";

interface ChannelModule {
  /** A channel is configured once any of these is set, so that a half-configured one can say what it lacks. */
  variables: z.ZodObject;
  createChannel(env: Env, host: ChannelHost): Channel;
}

/** By the prefix of their variables. */
const PLATFORMS: Record<string, () => Promise<ChannelModule>> = {
  TELEGRAM_: () => import("./telegram/index.ts"),
  SLACK_: () => import("./slack/index.ts"),
  DISCORD_: () => import("./discord/index.ts"),
  WHATSAPP_: () => import("./whatsapp/index.ts"),
  IMESSAGE_: () => import("./imessage/index.ts"),
};

export async function loadChannels(env: Env, host: ChannelHost): Promise<Channel[]> {
  const names = Object.keys(env);
  const likely = Object.entries(PLATFORMS).filter(([prefix]) => names.some((name) => name.startsWith(prefix)));
  const modules = await Promise.all(likely.map(([, load]) => load()));
  const configured = modules.filter(({ variables }) => names.some((name) => name in variables.shape));
  return [web, ...configured.map(({ createChannel }) => createChannel(env, host))];
}
