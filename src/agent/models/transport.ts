/** The `fetch` that providers' libraries are given. */
import type { IncomingMessage } from "node:http";
import type { Network } from "../../util/network/network.ts";

const REDIRECTS = [301, 302, 303, 307, 308];

/** Keyed by the request's signal, since that is the only object of ours that the libraries pass to `fetch`. */
const listeners = new WeakMap<AbortSignal, () => void>();

/** Calls `listener` whenever bytes arrive, also those that the libraries skip, such as the comments of a thinking model. */
export function onBytes(signal: AbortSignal, listener: () => void): void {
  listeners.set(signal, listener);
}

export function modelFetch(network: Network, baseUrl: string): typeof fetch {
  // Providers disagree on whether /v1 belongs in a base URL. One that has no version is tried as it is, then with it.
  const versioned = /\/v\d\w*(\/|$)/.test(new URL(baseUrl).pathname) ? baseUrl : `${baseUrl}/v1`;
  let base = baseUrl;
  return async (url, init = {}) => {
    const at = (root: string): Promise<Response> => send(network, root + String(url).slice(baseUrl.length), init);
    const tried = base;
    let response = await at(tried);
    if (response.status === 404 && tried !== versioned) {
      await response.body?.cancel();
      response = await at(versioned);
      if (response.status !== 404) base = versioned;
    }
    return response;
  };
}

/** Sends with Node's own client, since `fetch` and its streams would add an eighth to the CPU time of a turn. */
async function send(network: Network, url: string, init: RequestInit): Promise<Response> {
  const { method, body, signal } = init as { method: string; body: string; signal: AbortSignal };
  const headers = { ...Object.fromEntries(new Headers(init.headers)), "accept-encoding": "identity" };
  const answer = await network.request(new URL(url), { method, headers, body, signal });
  const listener = listeners.get(signal);
  const status = answer.statusCode ?? 0;
  if (!REDIRECTS.includes(status))
    return new Response(watched(answer, listener), { status, headers: headersOf(answer) });

  // `fetch` knows when a key may follow a redirect.
  answer.destroy();
  const response = await network.fetch(url, init);
  return response.body ? new Response(watched(response.body, listener), response) : response;
}

function headersOf({ headersDistinct }: IncomingMessage): [string, string][] {
  return Object.entries(headersDistinct).map(([name, values = []]) => [name, values.join(", ")]);
}

function watched(body: AsyncIterable<Uint8Array>, onChunk?: () => void): ReadableStream<Uint8Array> {
  const chunks = body[Symbol.asyncIterator]();
  return new ReadableStream({
    async pull(controller) {
      const { done, value } = await chunks.next();
      if (done) return controller.close();
      onChunk?.();
      controller.enqueue(value);
    },
    cancel: () => void chunks.return?.(),
  });
}
