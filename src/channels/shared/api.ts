/** Calls to a platform's HTTP API. Nothing here waits or retries: the outbox does that, chat by chat. */
import type { IncomingMessage } from "node:http";
import { json } from "node:stream/consumers";
import type { SendFailure } from "../../queue/protocol.ts";
import { ProxyError, rootCause } from "../../util/errors.ts";
import type { Network } from "../../util/network/network.ts";
import { SendError } from "../channel.ts";

interface Platform {
  title: string;
  /** The variable that holds the API's address. */
  urlVariable: string;
  url(path: string): string;
  headers?: Record<string, string>;
  /** Turns a JSON response into a failure, or into undefined if the call succeeded. */
  failureOf(status: number, body: unknown): SendFailure | undefined;
}

/** An object is sent as JSON. */
type Content = object | URLSearchParams | FormData | undefined;

export type Api = (
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE",
  path: string,
  body: Content,
  signal: AbortSignal,
) => Promise<unknown>;

/** The platform responded with an error. */
export class ApiError extends SendError {
  readonly body: unknown;

  constructor(failure: SendFailure, body: unknown) {
    super(failure);
    this.body = body;
  }
}

/** Makes a client whose errors name the variable to fix. They never include the URL, which may hold a secret. */
export function apiOf(network: Network, { title, urlVariable, url, headers, failureOf }: Platform): Api {
  return async (method, path, content, signal) => {
    const response = await send(network, url(path), { method, headers, signal }, content).catch((error: Error) => {
      if (error instanceof ProxyError) throw new Error(`${title} cannot be reached: ${error.message}`);
      throw new Error(`${title} cannot be reached (${rootCause(error).text}); check the network and ${urlVariable}`);
    });
    const { statusCode: status = 0 } = response;
    const body: unknown = await json(response).catch(() => undefined);
    if (status === 204) return undefined;

    // A response that is not JSON comes from a proxy or tunnel. Its 404 does not mean that the chat is gone, so retry.
    const notJson = temporary(`${title} answered HTTP ${status} with no JSON; if that goes on, check ${urlVariable}`);
    const failure = body === undefined ? notJson : failureOf(status, body);
    if (!failure) return body;
    if (failure.kind === "permanent") throw new ApiError(failure, body);
    const afterMs = failure.afterMs ?? millis(Number(response.headers["retry-after"]));
    throw new ApiError({ ...failure, afterMs }, body);
  };
}

async function send(
  network: Network,
  url: string,
  { headers, ...options }: { method: string; headers: Platform["headers"]; signal: AbortSignal },
  content: Content,
): Promise<IncomingMessage> {
  const { type, body } = await encode(content);
  const bodyHeaders = content && { "content-type": type, "content-length": Buffer.byteLength(body) };
  return network.request(new URL(url), {
    ...options,
    headers: { "user-agent": "Usher", ...headers, ...bodyHeaders },
    body,
  });
}

async function encode(content: Content): Promise<{ type: string; body: string | Uint8Array }> {
  if (content instanceof URLSearchParams)
    return { type: "application/x-www-form-urlencoded;charset=UTF-8", body: content.toString() };
  // Asked by its tag, since the mere mention of `FormData` loads Node's `fetch`.
  if (String(content) !== "[object FormData]") return { type: "application/json", body: JSON.stringify(content) };
  const form = new Response(content as FormData);
  return { type: form.headers.get("content-type") ?? "", body: new Uint8Array(await form.arrayBuffer()) };
}

function millis(seconds: number | undefined): number | undefined {
  return seconds && seconds > 0 && Number.isFinite(seconds) ? Math.ceil(seconds * 1000) : undefined;
}

export function temporary(reason: string, afterSeconds?: number): SendFailure {
  return { kind: "temporary", reason, afterMs: millis(afterSeconds) };
}

export function permanent(reason: string): SendFailure {
  return { kind: "permanent", reason };
}

/** Counts as temporary, so that the reply is still in the outbox once the operator has fixed the variable. */
export function wrongCredential(reason: string, variable: string): SendFailure {
  return temporary(`${reason}; check ${variable}`);
}
