/** The `fetch` that providers' libraries are given. */

/** Keyed by the request's signal, since that is the only object of ours that the libraries pass to `fetch`. */
const listeners = new WeakMap<AbortSignal, () => void>();

/** Calls `listener` whenever bytes arrive, also those that the libraries skip, such as the comments of a thinking model. */
export function onBytes(signal: AbortSignal, listener: () => void): void {
  listeners.set(signal, listener);
}

export function modelFetch(send: typeof fetch, baseUrl: string): typeof fetch {
  // Providers disagree on whether /v1 belongs in a base URL. One that has no version is tried as it is, then with it.
  const versioned = /\/v\d\w*(\/|$)/.test(new URL(baseUrl).pathname) ? baseUrl : `${baseUrl}/v1`;
  let base = baseUrl;
  return async (url, init) => {
    const at = (root: string): Promise<Response> => send(root + String(url).slice(baseUrl.length), init);
    const tried = base;
    let response = await at(tried);
    if (response.status === 404 && tried !== versioned) {
      await response.body?.cancel();
      response = await at(versioned);
      if (response.status !== 404) base = versioned;
    }
    const listener = init?.signal && listeners.get(init.signal);
    if (!listener || !response.ok || !response.body) return response;
    const tap = new TransformStream({
      transform(bytes, controller) {
        listener();
        controller.enqueue(bytes);
      },
    });
    return new Response(response.body.pipeThrough(tap), response);
  };
}
