/** Requests with Node's own client, which takes a fraction of the CPU time that `fetch` does. It follows no redirect. */
import type { LookupAddress } from "node:dns";
import { request as http, type IncomingMessage, type RequestOptions } from "node:http";
import { request as https } from "node:https";

export interface HttpRequest {
  method?: string;
  headers: Record<string, string | number>;
  body?: string | Uint8Array;
  signal: AbortSignal;
  /** Connect to one of these, so that neither this machine nor a proxy looks the name up again. */
  addresses?: [LookupAddress, ...LookupAddress[]];
}

export function requestDirectly(url: URL, { addresses, body, ...options }: HttpRequest): Promise<IncomingMessage> {
  if (!addresses) return send(url, options, body);
  const [{ address, family }] = addresses;
  const lookup: RequestOptions["lookup"] = (_host, { all }, done) =>
    all ? done(null, addresses) : done(null, address, family);
  return send(url, { ...options, agent: false, lookup }, body);
}

export function send(
  url: URL,
  { signal, ...options }: RequestOptions,
  body: HttpRequest["body"],
): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    let answer: IncomingMessage | undefined;
    const request = (url.protocol === "https:" ? https : http)(url, options, (response) => {
      answer = response;
      resolve(response);
    });
    // Node's own `signal` option crashes the process if it fires between the end of an answer and its socket's reuse.
    const abort = (): void => void (answer ?? request).destroy(signal?.reason);
    signal?.addEventListener("abort", abort);
    request.on("close", () => signal?.removeEventListener("abort", abort));
    request.on("error", reject).end(body);
  });
}

/** The host as sockets take it: an IPv6 address has no brackets. */
export function hostOf(url: URL): string {
  return url.hostname.replace(/^\[|\]$/g, "");
}

export function isSecure(url: URL): boolean {
  return url.protocol === "https:" || url.protocol === "wss:";
}

export function portOf(url: URL): number {
  return Number(url.port || (isSecure(url) ? 443 : 80));
}
