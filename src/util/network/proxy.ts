/** One HTTP proxy, and the ways through it: a dispatcher for `fetch`, and agents for node:http and WebSockets. */
import { once } from "node:events";
import { Agent as HttpAgent, request as http, type IncomingMessage, type RequestOptions } from "node:http";
import { Agent as HttpsAgent, request as https } from "node:https";
import { isIP, isIPv6, type Socket } from "node:net";
import { unescape as percentDecode } from "node:querystring";
import type { Duplex } from "node:stream";
import { connect as connectTls } from "node:tls";
import { type Dispatcher, Pool, ProxyAgent } from "undici";
import { ProxyError, rootCause } from "../errors.ts";
import { untilAborted } from "../time.ts";
import { type HttpRequest, hostOf, isSecure, send } from "./request.ts";

const TUNNEL_TIMEOUT_MS = 10_000;
/** As Node's global agents have it. */
const POOLING = { keepAlive: true, timeout: 5000 };

export interface ProxySetting {
  variable: string;
  url: URL;
}

export class HttpProxy {
  readonly dispatcher: Dispatcher;
  readonly #variable: string;
  /** With no credentials in it. */
  readonly #url: URL;
  readonly #login: { "proxy-authorization"?: string };
  #pooled: HttpAgent | undefined;

  constructor({ variable, url }: ProxySetting) {
    const credentials = Buffer.from(percentDecode(`${url.username}:${url.password}`)).toString("base64");
    this.#variable = variable;
    this.#url = new URL(url.origin);
    this.#login = url.username || url.password ? { "proxy-authorization": `Basic ${credentials}` } : {};
    this.dispatcher = new ProxyAgent({
      uri: url.origin,
      headers: this.#login,
      // Plain http is forwarded, since most proxies open tunnels to port 443 only.
      proxyTunnel: false,
      clientFactory: (origin, options) => new Pool(origin, { ...options, headersTimeout: TUNNEL_TIMEOUT_MS }),
    });
  }

  /** Tunnels to `url`. A proxy serves either secure URLs or plain ones, so one agent is enough. */
  agentFor(url: URL): HttpAgent {
    this.#pooled ??= this.#tunnelling(isSecure(url) ? new HttpsAgent(POOLING) : new HttpAgent(POOLING));
    return this.#pooled;
  }

  /** With an `address`, the proxy is told only that, and the name stays inside the tunnel. */
  async request(url: URL, { method, headers, body, signal }: HttpRequest, address?: string): Promise<IncomingMessage> {
    try {
      if (!isSecure(url) && !address) return await this.#forward(url, { method, headers, body, signal });
      const agent = address
        ? this.#tunnelling(isSecure(url) ? new HttpsAgent() : new HttpAgent(), address)
        : this.agentFor(url);
      // Node reports an abort only once the request has a socket.
      return await untilAborted(send(url, { method, headers, signal, agent }, body), signal);
    } catch (error) {
      throw signal.aborted ? error : this.failure(error);
    }
  }

  /** Returns an error if a plain-http response is the proxy's own error page, and not the server's answer. */
  refusalIn(status: number, header: (name: string) => unknown): ProxyError | undefined {
    const isOwnPage = header("x-squid-error") || String(header("server")).startsWith("tinyproxy");
    return status === 407 || (status >= 400 && isOwnPage) ? this.#refusal(status) : undefined;
  }

  failure(error: unknown): ProxyError {
    if (error instanceof ProxyError) return error;
    const problem = rootCause(error).text;
    // undici gives the status of a refusal in its message only.
    const status = /^Proxy .*\((\d{3})\)/.exec(problem)?.[1];
    return status ? this.#refusal(Number(status)) : new ProxyError(this.#variable, problem);
  }

  #refusal(status: number): ProxyError {
    const hint = status === 407 ? ", which asks for the right user and password" : "";
    return new ProxyError(this.#variable, `it answered HTTP ${status}${hint}`);
  }

  /** The proxy's certificate is checked against its own name, and not against the Host header as Node would. */
  #options(path: string, host: string, headers?: HttpRequest["headers"]): RequestOptions & { servername: string } {
    const name = hostOf(this.#url);
    return { path, headers: { ...headers, ...this.#login, host }, servername: isIP(name) ? "" : name };
  }

  async #forward(url: URL, { method, headers, body, signal }: HttpRequest): Promise<IncomingMessage> {
    const auth = url.username || url.password ? percentDecode(`${url.username}:${url.password}`) : undefined;
    const options = this.#options(url.origin + url.pathname + url.search, url.host, headers);
    const response = await send(this.#url, { ...options, method, auth, signal }, body);
    const refusal = this.refusalIn(response.statusCode ?? 0, (name) => response.headers[name]);
    if (!refusal) return response;
    response.destroy();
    throw refusal;
  }

  #tunnelling(agent: HttpAgent, address?: string): HttpAgent {
    type Target = { host: string; port: number; servername?: string };
    const connect = async ({ host, port, servername }: Target): Promise<Duplex> => {
      const socket = await this.#tunnel(address ?? host, port);
      return agent instanceof HttpsAgent ? connectTls({ socket, host, servername }) : socket;
    };
    return Object.assign(agent, {
      createConnection(target: Target, done: (error: Error | null, socket?: Duplex) => void): void {
        connect(target).then((socket) => done(null, socket), done);
      },
    });
  }

  async #tunnel(host: string, port: number): Promise<Socket> {
    const target = `${isIPv6(host) ? `[${host}]` : host}:${port}`;
    const options = { ...this.#options(target, target), method: "CONNECT", agent: false };
    const request = (isSecure(this.#url) ? https : http)(this.#url, options).end();
    const silence = new Error(`it opened no tunnel within ${TUNNEL_TIMEOUT_MS / 1000} s`);
    const timer = setTimeout(() => request.destroy(silence), TUNNEL_TIMEOUT_MS);
    try {
      const [{ statusCode = 0 }, socket] = (await once(request, "connect")) as [IncomingMessage, Socket];
      if (statusCode >= 200 && statusCode < 300) return socket;
      socket.destroy();
      throw this.#refusal(statusCode);
    } catch (error) {
      throw this.failure(error);
    } finally {
      clearTimeout(timer);
    }
  }
}
