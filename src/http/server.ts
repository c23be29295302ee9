import { once } from "node:events";
import type { Server } from "node:http";
import type { AddressInfo } from "node:net";
import { createAdaptorServer } from "@hono/node-server";
import { messageOf, SetupError } from "../util/errors.ts";

type Handler = (request: Request) => Response | Promise<Response>;

/** Longer than proxies keep an idle connection, so that they never reuse one that we are closing. */
const KEEP_ALIVE_MS = 95_000;

export interface Listener {
  /** How this machine reaches it. */
  origin: string;
  /** Requests wait until this is called. */
  serve(handler: Handler): void;
  close(): void;
}

/** The port is taken before anything else starts, so that a clash leaves nothing to undo. */
export async function listen(host: string, port: number): Promise<Listener> {
  let serve: (handler: Handler) => void = () => {};
  const ready = new Promise<Handler>((resolve) => {
    serve = resolve;
  });
  const server = createAdaptorServer({ fetch: async (request: Request) => (await ready)(request) }) as Server;
  server.keepAliveTimeout = KEEP_ALIVE_MS;
  try {
    await once(server.listen(port, host), "listening");
  } catch (error) {
    throw new SetupError(
      (error as NodeJS.ErrnoException).code === "EADDRINUSE"
        ? `Port ${port} on ${host} is already in use; stop what uses it, or set PORT.`
        : `Cannot listen on HOST ${host} and PORT ${port}: ${messageOf(error)}.`,
    );
  }
  const bound = server.address() as AddressInfo;
  const address = ["0.0.0.0", "::"].includes(bound.address) ? "127.0.0.1" : bound.address;
  return {
    origin: `http://${address.includes(":") ? `[${address}]` : address}:${bound.port}`,
    serve,
    close: () => server.close().closeAllConnections(),
  };
}
