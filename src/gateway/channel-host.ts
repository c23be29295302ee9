import type { ChannelHost } from "../channels/channel.ts";
import { Collection } from "../store/collection.ts";
import { whileLeader } from "../store/leader.ts";
import type { Network } from "../util/network.ts";
import type { Gateway } from "./gateway.ts";

export function channelHost(
  { context, intake }: Gateway,
  publicUrl: string | undefined,
  network: Network,
): ChannelHost {
  const { store, rules, closing, commands, failedDeliveries, redact, log } = context;
  return {
    admit: (message) => intake.message(message),
    deliveryFailed: (chatId, reason) => failedDeliveries.add(chatId, redact(reason)),
    collection: (name) => new Collection(store, name),
    whileLeader: (name, work) => whileLeader(store, { name, leaseMs: rules.leaseMs, closing }, work),
    commands: () => commands.list(),
    publicUrl,
    network,
    log,
  };
}
