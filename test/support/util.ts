import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createTcpServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

export { sleep };

/** Polls until `check` returns something truthy, and returns that. One that asks a server does so less and less often. */
export async function until(check, what = String(check), timeoutMs = 45_000, everyMs = 25) {
  for (const deadline = Date.now() + timeoutMs; Date.now() < deadline; await sleep(everyMs)) {
    const answer = check();
    if (await answer) return answer;
    if (answer instanceof Promise && everyMs < 300) everyMs *= 1.5;
  }
  throw new Error(`Timed out waiting for ${what}`);
}

export function gate() {
  let open = (_value?) => {};
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

export const never = new Promise(() => {});

/** Test workers are numbered from 1; a script goes by its process id. */
const RANGE = Number(process.env.VITEST_POOL_ID ?? 20 + (process.pid % 90));
let nextPort = 0;

/** From a range of this worker's own, below the ephemeral ports, so it stays free across a restart. */
export async function freePort() {
  for (;;) {
    const port = 10_000 + RANGE * 200 + (nextPort++ % 200);
    const server = createTcpServer().listen(port, "127.0.0.1");
    const free = await once(server, "listening").then(
      () => true,
      () => false,
    );
    await new Promise((closed) => server.close(closed));
    if (free) return port;
  }
}

export function scratchDir() {
  const path = mkdtempSync(join(tmpdir(), "usher-test-"));
  return { path, remove: () => rmSync(path, { recursive: true, force: true, maxRetries: 3 }) };
}

/** A loopback server. `handler` gets the request, with `raw`, parsed `body` and `form()`, and the response, with `json`. */
export async function serve(handler) {
  const server = createServer(async (request, response) => {
    const chunks = await request.toArray().catch(() => undefined);
    if (!chunks) return;
    const bytes = Buffer.concat(chunks);
    const raw = bytes.toString();
    const form = () => new Response(bytes, { headers: { "content-type": request.headers["content-type"] } }).formData();
    const body = raw && request.headers["content-type"]?.includes("json") ? JSON.parse(raw) : {};
    const json = (status, value, headers = {}) =>
      response.writeHead(status, { "content-type": "application/json", ...headers }).end(JSON.stringify(value));
    await handler(Object.assign(request, { raw, bytes, body, form }), Object.assign(response, { json }));
  });
  server.keepAliveTimeout = 120_000;
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { url: `http://127.0.0.1:${server.address().port}`, close: () => server.close().closeAllConnections() };
}

/** CI asks for everything. Without that, `npm test` leaves out repeats and the few tests that take a gigabyte. */
export const WANTS_ALL = process.env.TEST_STACKS === "all";

/** How many cases a property test tries. A slow one takes a share of this. */
export const PROPERTY_RUNS = Number(process.env.TEST_RUNS ?? (WANTS_ALL ? 100 : 40));
