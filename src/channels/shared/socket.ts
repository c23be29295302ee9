/** A WebSocket that carries JSON. */
import { on } from "node:events";
import { WebSocket } from "ws";
import type { Network } from "../../util/network/network.ts";
import { parseJson } from "../../util/wire.ts";

const HANDSHAKE_TIMEOUT_MS = 15_000;
const PING_EVERY_MS = 30_000;
/** Hang up after this much silence. A connection that a router has dropped gives no error. */
const LONGEST_SILENCE_MS = 75_000;

export interface Socket {
  send(frame: object): void;
  /** Drops the connection with no closing handshake, which leaves a session open to be resumed. */
  hangUp(): void;
}

/** Hands frames to `handle` one at a time, in order, and returns the close code. An error from `handle` hangs up. */
export async function converse(
  network: Network,
  url: string,
  signal: AbortSignal,
  handle: (frame: unknown, socket: Socket) => Promise<void>,
): Promise<number> {
  const ws = new WebSocket(url, { agent: network.agentFor(new URL(url)), handshakeTimeout: HANDSHAKE_TIMEOUT_MS });
  const socket: Socket = { send: (frame) => ws.send(JSON.stringify(frame)), hangUp: () => ws.terminate() };
  const closed = new Promise<number>((resolve) => ws.on("close", resolve));
  // Hanging up during the handshake raises an error after the loop below has stopped listening.
  ws.on("error", () => {});

  const silence = setTimeout(socket.hangUp, LONGEST_SILENCE_MS);
  for (const sign of ["message", "ping", "pong"]) ws.on(sign, () => silence.refresh());
  const pings = setInterval(() => ws.readyState === ws.OPEN && ws.ping(), PING_EVERY_MS);
  try {
    for await (const [data] of on(ws, "message", { signal, close: ["close"] })) {
      await handle(parseJson(String(data)), socket);
    }
    return await closed;
  } finally {
    clearTimeout(silence);
    clearInterval(pings);
    socket.hangUp();
  }
}
