import { once } from "node:events";
import type { Server } from "node:http";
import type { AddressInfo } from "node:net";
import { messageOf, SetupError } from "../util/errors.ts";

type Handler = (request: Request) => Response | Promise<Response>;

/** Longer than proxies keep an idle connection, so that they never reuse one that we are closing. */
const KEEP_ALIVE_MS = 95_000;
const PROBE_MS = 2000;

export interface Listener {
  /** How this machine reaches it. */
  origin: string;
  /** Requests wait until this is called. */
  serve(handler: Handler): void;
  close(): void;
}

/** How this machine reaches a server that listens there. */
export function originOf(host: string, port: number): string {
  const address = ["0.0.0.0", "::"].includes(host) ? "127.0.0.1" : host;
  return `http://${address.includes(":") ? `[${address}]` : address}:${port}`;
}

/** It asks without the token, since the port may be anyone's. */
function isUsher(origin: string): Promise<boolean> {
  return fetch(`${origin}/openapi.json`, { redirect: "error", signal: AbortSignal.timeout(PROBE_MS) })
    .then(async (response) => Object(await response.json()).info.title === "Usher")
    .catch(() => false);
}

/** The port is taken before anything else starts, so that a clash leaves nothing to undo. */
export async function listen(host: string, port: number): Promise<Listener> {
  const { createAdaptorServer } = await import("@hono/node-server");
  let serve: (handler: Handler) => void = () => {};
  const ready = new Promise<Handler>((resolve) => {
    serve = resolve;
  });
  const server = createAdaptorServer({ fetch: async (request: Request) => (await ready)(request) }) as Server;
  server.keepAliveTimeout = KEEP_ALIVE_MS;
  try {
    await once(server.listen(port, host), "listening");
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EADDRINUSE")
      throw new SetupError(`Cannot listen on HOST ${host} and PORT ${port}: ${messageOf(error)}.`);
    const origin = originOf(host, port);
    throw new SetupError(
      (await isUsher(origin))
        ? `Usher is already running at ${origin}; stop it first, or set PORT to run a second one.`
        : `Port ${port} on ${host} is already in use; stop what uses it, or set PORT.`,
    );
  }
  const bound = server.address() as AddressInfo;
  return {
    origin: originOf(bound.address, bound.port),
    serve,
    close: () => server.close().closeAllConnections(),
  };
}
