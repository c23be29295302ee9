import { Hono } from "hono";
import type { ChannelHost } from "../channels/channel.ts";

export function pairingApi(_host: ChannelHost): Hono {
  return new Hono();
}
