import type { Env } from "../config/env.ts";
import type { Channel, ChannelHost } from "./channel.ts";
import { web } from "./web.ts";

type ChannelModule = { createChannel(env: Env, host: ChannelHost): Channel };

/** A channel is loaded when any variable with its prefix is set, so that a half-configured one can say so. */
const PLATFORMS: Record<string, () => Promise<ChannelModule>> = {
  TELEGRAM_: () => import("./telegram/index.ts"),
};

export async function loadChannels(env: Env, host: ChannelHost): Promise<Channel[]> {
  const configured = Object.entries(PLATFORMS).filter(([prefix]) =>
    Object.keys(env).some((name) => name.startsWith(prefix)),
  );
  return [web, ...(await Promise.all(configured.map(async ([, load]) => (await load()).createChannel(env, host))))];
}
