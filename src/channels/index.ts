import type { z } from "zod";
import type { Env } from "../util/env.ts";
import type { Channel, ChannelHost } from "./channel.ts";
import type { ChannelDefinition } from "./define.ts";
import { web } from "./web.ts";

interface ChannelModule {
  /** A channel is configured once any of these is set, so that a half-configured one can say what it lacks. */
  variables: z.ZodObject;
  createChannel(env: Env, host: ChannelHost): Channel;
}

/** By name, which in capitals is the prefix of their variables. */
const PLATFORMS: Record<string, () => Promise<ChannelModule>> = {
  telegram: () => import("./telegram/index.ts"),
  slack: () => import("./slack/index.ts"),
  discord: () => import("./discord/index.ts"),
  whatsapp: () => import("./whatsapp/index.ts"),
  imessage: () => import("./imessage/index.ts"),
};

export const CHANNEL_NAMES = [web.name, ...Object.keys(PLATFORMS)];

export async function loadChannels(
  env: Env,
  host: ChannelHost,
  own: readonly ChannelDefinition[] = [],
): Promise<Channel[]> {
  const names = Object.keys(env);
  const likely = Object.entries(PLATFORMS).filter(([platform]) =>
    names.some((name) => name.startsWith(`${platform.toUpperCase()}_`)),
  );
  const modules = await Promise.all(likely.map(([, load]) => load()));
  const configured = modules.filter(({ variables }) => names.some((name) => name in variables.shape));
  const custom = await Promise.all(
    own.map(async (each) => (await import("./custom.ts")).customChannel(each, env, host)),
  );
  return [web, ...configured.map(({ createChannel }) => createChannel(env, host)), ...custom];
}
