/** The `Network` when a proxy is set: it chooses for each request between the proxy and going direct. */
import type { Agent, IncomingMessage } from "node:http";
import { type Dispatcher, getGlobalDispatcher } from "undici";
import { type Matcher, noProxyMatcher } from "./no-proxy.ts";
import { HttpProxy, type ProxySetting } from "./proxy.ts";
import { type HttpRequest, hostOf, isSecure, portOf, requestDirectly } from "./request.ts";

export class Router {
  readonly #plain: HttpProxy | undefined;
  readonly #secure: HttpProxy | undefined;
  readonly #goesDirect: Matcher;

  constructor(plain: ProxySetting | undefined, secure: ProxySetting | undefined, noProxy: string | undefined) {
    this.#plain = plain && new HttpProxy(plain);
    this.#secure = secure && new HttpProxy(secure);
    this.#goesDirect = noProxyMatcher(noProxy);
  }

  /** Node's `fetch` and not undici's, which would not know the global `FormData` and `Request`. */
  readonly fetch: typeof fetch = async (input, init) => {
    // Each step of a redirect is routed by itself. This is the proxy of the latest.
    let proxy: HttpProxy | undefined;
    const dispatch: Dispatcher["dispatch"] = (options, handler) => {
      proxy = this.#proxyFor(new URL(String(options.origin)));
      return (proxy?.dispatcher ?? getGlobalDispatcher()).dispatch(options, handler);
    };
    const dispatcher = { dispatch } as unknown as RequestInit["dispatcher"];
    const response = await fetch(input, { ...init, dispatcher }).catch((error: unknown) => {
      // A network failure is a TypeError. An abort passes through.
      throw proxy && error instanceof TypeError ? proxy.failure(error) : error;
    });
    const wasForwarded = response.url.startsWith("http:");
    const refusal = wasForwarded && proxy?.refusalIn(response.status, (name) => response.headers.get(name));
    if (!refusal) return response;
    await response.body?.cancel();
    throw refusal;
  };

  request(url: URL, request: HttpRequest): Promise<IncomingMessage> {
    const { addresses } = request;
    const proxy = this.#proxyFor(url);
    if (!proxy || addresses?.every(({ address }) => this.#goesDirect(address, portOf(url)))) {
      return requestDirectly(url, request);
    }
    // The proxy can be given one address only, and may have no IPv6.
    const address = (addresses?.find(({ family }) => family === 4) ?? addresses?.[0])?.address;
    return proxy.request(url, request, address === hostOf(url) ? undefined : address);
  }

  agentFor(url: URL): Agent | undefined {
    return this.#proxyFor(url)?.agentFor(url);
  }

  isProxied(url: URL): boolean {
    return this.#proxyFor(url) !== undefined;
  }

  #proxyFor(url: URL): HttpProxy | undefined {
    if (this.#goesDirect(hostOf(url), portOf(url))) return undefined;
    return isSecure(url) ? this.#secure : this.#plain;
  }
}
