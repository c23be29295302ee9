/** How requests leave: directly, or through the proxies that the variables name. Nothing global is changed. */
import type { Agent, IncomingMessage } from "node:http";
import type { Env } from "../env.ts";
import { type HttpRequest, requestDirectly } from "./request.ts";

export interface Network {
  fetch: typeof fetch;
  /** Sends with node:http, and follows no redirect. */
  request(url: URL, request: HttpRequest): Promise<IncomingMessage>;
  /** The `agent` option for a WebSocket to `url`. */
  agentFor(url: URL): Agent | undefined;
  isProxied(url: URL): boolean;
}

export const direct: Network = {
  fetch: globalThis.fetch,
  request: requestDirectly,
  agentFor: () => undefined,
  isProxied: () => false,
};

/** If a variable is set in both upper and lower case, the lower-case one wins, as it does for curl. */
export async function createNetwork(env: Env, warn: (message: string) => void): Promise<Network> {
  const [plain, secure] = ["http_proxy", "https_proxy"].map((name) => {
    const variable = env[name]?.trim() ? name : name.toUpperCase();
    const value = env[variable]?.trim();
    if (!value) return undefined;
    const url = proxyUrl(value);
    if (url) return { variable, url };
    // Only a warning, since the variable may be in the shell for other programs. The value may hold a password.
    const problem = /^socks/i.test(value) && value.includes("://") ? "names a SOCKS proxy" : "is not a proxy's URL";
    warn(
      `${variable} ${problem}, so it is ignored and its requests go direct. Usher takes http://host:port or https://host:port, with any user:password@ percent-encoded.`,
    );
    return undefined;
  });
  if (!plain && !secure) return direct;

  // Touching `Response` makes Node install its global dispatcher. Otherwise importing undici would install its own.
  void Response.name;
  const { Router } = await import("./router.ts");
  return new Router(plain, secure, env.no_proxy || (env.NO_PROXY ?? env.no_proxy));
}

function proxyUrl(value: string): URL | undefined {
  const text = value.includes("://") ? value : `http://${value}`;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // In "user:12/34@host" the user would be taken for the host, and sent to DNS.
  return url && /^https?:$/.test(url.protocol) && !/@/.test(url.pathname + url.search + url.hash) ? url : undefined;
}
