import type { z } from "zod";
import type { Env } from "../util/env.ts";
import { closest } from "../util/mistakes/spelling.ts";
import type { Channel, ChannelHost } from "./channel.ts";
import type { ChannelDefinition } from "./define.ts";
import { web } from "./web.ts";

export interface ChannelModule {
  /** A channel is configured once any of these is set, so that a half-configured one can say what it lacks. */
  variables: z.ZodObject;
  createChannel(env: Env, host: ChannelHost): Channel;
}

/** By name, which in capitals is the prefix of their variables. */
export const PLATFORMS: Record<string, () => Promise<ChannelModule>> = {
  telegram: () => import("./telegram/index.ts"),
  slack: () => import("./slack/index.ts"),
  discord: () => import("./discord/index.ts"),
  whatsapp: () => import("./whatsapp/index.ts"),
  imessage: () => import("./imessage/index.ts"),
};

export const CHANNEL_NAMES = [web.name, ...Object.keys(PLATFORMS)];

/** Loads only the platforms whose names, spelt more or less right, begin one of the variables. */
function platformsIn(env: Env): Promise<ChannelModule[]> {
  const named = Object.keys(env).map((name) => closest(name.split("_")[0] ?? "", Object.keys(PLATFORMS)));
  const likely = Object.entries(PLATFORMS).filter(([platform]) => named.includes(platform));
  return Promise.all(likely.map(([, load]) => load()));
}

/** The variables of each channel that someone seems to be setting up. */
export async function channelVariables(env: Env, own: readonly ChannelDefinition[]): Promise<string[]> {
  return [
    ...(await platformsIn(env)).flatMap(({ variables }) => Object.keys(variables.shape)),
    ...own.map(({ name }) => `${name.toUpperCase()}_ALLOW_FROM`),
  ];
}

export async function loadChannels(
  env: Env,
  host: ChannelHost,
  own: readonly ChannelDefinition[] = [],
): Promise<Channel[]> {
  const names = Object.keys(env);
  const modules = await platformsIn(env);
  const configured = modules.filter(({ variables }) => names.some((name) => name in variables.shape));
  const custom = await Promise.all(
    own.map(async (each) => (await import("./custom.ts")).customChannel(each, env, host)),
  );
  return [web, ...configured.map(({ createChannel }) => createChannel(env, host)), ...custom];
}
