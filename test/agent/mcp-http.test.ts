/** What HTTP servers, and the proxies in front of them, ordinarily do. */
import { randomUUID } from "node:crypto";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import { expect, onTestFinished, test, vi } from "vitest";
import { Mcp } from "../../src/agent/mcp/mcp.ts";
import { mcpSettings } from "../../src/agent/mcp/settings.ts";
import { redactor } from "../../src/util/secrets.ts";
import { gate, serve, until } from "../support/util.ts";

const UNKNOWN = "The outcome is unknown";
const NOT_RUN = "The call was not run";
const SSE = { "content-type": "text/event-stream" };
const text = (text) => ({ content: [{ type: "text", text }] });
const isCall = (request) => request.body.method === "tools/call";
const noGet = (request, response) => request.method === "GET" && response.writeHead(405).end();

function eventStore() {
  const events = [];
  return {
    storeEvent: async (stream, message) => String(events.push({ stream, message })),
    async replayEventsAfter(id, { send }) {
      const { stream } = events[id - 1];
      for (const [index, event] of events.entries())
        if (index >= id && event.stream === stream) await send(String(index + 1), event.message);
      return stream;
    },
  };
}

/** An SDK server. `front` stands for a proxy: it sees each request first, and returns something if it has answered. */
async function remoteServer({ front = noGet, ...options } = {}) {
  const remote = { front, sessions: new Map(), seen: [], runs: [], slow: gate(), tools: ["quick", "slow"] };
  remote.count = (what) => remote.seen.filter((each) => each.what === what).length;
  remote.last = (what) => remote.seen.findLast((each) => each.what === what)?.response;
  const server = await serve(async (request, response) => {
    remote.seen.push({ what: request.body.method ?? request.method, response });
    if (await remote.front(request, response)) return;
    const session = request.headers["mcp-session-id"];
    if (session)
      return remote.sessions.get(session)?.handleRequest(request, response, request.body) ?? response.json(404, {});
    const mcp = new McpServer({ name: "remote", version: "1" });
    for (const name of remote.tools) {
      mcp.registerTool(name, {}, async (extra) => {
        remote.runs.push(extra);
        if (name === "slow") await remote.slow.opened;
        return text(name);
      });
    }
    const transport = new StreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      onsessioninitialized: (id) => remote.sessions.set(id, transport),
      onsessionclosed: (id) => remote.sessions.delete(id),
      ...options,
    });
    remote.mcp = mcp;
    await mcp.connect(transport);
    return transport.handleRequest(request, response, request.body);
  });
  onTestFinished(server.close);
  return Object.assign(remote, server);
}

function start(url, fetch = globalThis.fetch) {
  const log = { child: () => log, debug() {}, warn() {} };
  const mcp = new Mcp(mcpSettings.parse({ remote: { url } }), { redact: redactor([], "mcp-secret-value"), log, fetch });
  onTestFinished(() => mcp.close());
  /** The result, or the error's message. */
  const call = async (name, signal = new AbortController().signal) => {
    const tool = (await mcp.tools()).find((each) => each.name === `remote__${name}`);
    return tool.execute({}, { signal, brings() {} }).catch((error) => error.message);
  };
  return { mcp, call, status: () => mcp.status()[0] };
}

async function connected(options) {
  const remote = await remoteServer(options);
  const client = start(remote.url);
  await until(() => client.status().problem === null && remote.count("GET") > 0);
  return { remote, ...client };
}

/** Starts a call that runs until `remote.slow` is opened. */
async function startSlow(remote, call, signal) {
  const result = call("slow", signal);
  await until(() => remote.runs.length > 0);
  return { result };
}

test.each([
  [404, "Session not found"],
  [400, "Bad Request: No valid session ID provided"],
  [400, "Bad Request: Server not initialized"],
])("after %i %s, concurrent calls share one new session, and a running call goes on", async (code, message) => {
  const { remote, call, status } = await connected();
  const slow = await startSlow(remote, call);
  const [old] = remote.sessions.keys();
  const during = [];
  remote.front = (request, response) => {
    during.push(status());
    return request.headers["mcp-session-id"] === old && response.json(code, { error: { code: -32000, message } });
  };
  expect(await Promise.all([call("quick"), call("quick"), call("quick")])).toEqual(["quick", "quick", "quick"]);
  remote.slow.open();
  expect(await slow.result).toBe("slow");
  expect([remote.count("initialize"), remote.runs.length]).toEqual([2, 4]);
  for (const each of during) expect(each).toEqual({ name: "remote", tools: 2, problem: null });
});

test("a call is sent again only once", async () => {
  const { remote, call } = await connected();
  remote.front = (request, response) => isCall(request) && response.json(404, {});
  expect(await call("quick")).toContain(NOT_RUN);
  expect(remote.count("tools/call")).toBe(2);
});

const page = `<html><head><title>Bad Gateway</title></head><body>${"x".repeat(50_000)}</body></html>`;

test.each([
  ["a 429", (r) => r.json(429, {}, { "retry-after": "7" }), /HTTP 429.*wait of 7 s.*not run/],
  ["a 400", (r) => r.json(400, { error: "bad input" }), /HTTP 400.*bad input.*not run/],
  ["a 401", (r) => r.writeHead(401).end("mcp-secret-value is old"), /\[redacted\] is old.*"headers".*not run/],
  ["a 403", (r) => r.json(403, {}), /HTTP 403.*"headers"/],
  ["a long 500", (r) => r.writeHead(500).end("x".repeat(50_000)), /HTTP 500.*unknown/],
  ["a proxy's error page", (r) => r.writeHead(502).end(page), /HTTP 502 \(Bad Gateway\).*unknown/],
  ["a page with status 200", (r) => r.writeHead(200, { "content-type": "text/html" }).end(page), /text\/html.*"url"/],
  ["a reset", (r) => r.destroy(), /fetch failed.*unknown/],
  ["a 202", (r) => r.writeHead(202).end(), /before the result.*unknown/],
  ["an empty stream", (r) => r.writeHead(200, SSE).end(), /before the result.*unknown/],
  ["half an event", (r) => r.writeHead(200, SSE).end('data: {"jsonrpc'), /before the result.*unknown/],
  ["half a JSON body", (r) => r.writeHead(200, { "content-type": "application/json" }).end("{"), /unreadable.*unknown/],
  ["JSON that is no answer", (r) => r.json(200, { ok: true }), /unreadable.*unknown/],
])("%s fails that call only, and it is not sent again", async (_, answer, expected) => {
  const { remote, call, status } = await connected();
  const slow = await startSlow(remote, call);
  remote.front = (request, response) => isCall(request) && answer(response);
  const message = await call("quick");
  expect(message).toMatch(expected);
  expect(message.length).toBeLessThan(500);
  remote.front = noGet;
  remote.slow.open();
  expect([await slow.result, await call("quick")]).toEqual(["slow", "quick"]);
  expect([remote.count("initialize"), remote.count("tools/call"), status().problem]).toEqual([1, 3, null]);
});

test("a stream that breaks leaves the outcome unknown", async () => {
  const { remote, call } = await connected();
  const slow = await startSlow(remote, call);
  await until(() => remote.last("tools/call").headersSent);
  remote.last("tools/call").destroy();
  expect(await slow.result).toContain(UNKNOWN);
  expect(remote.count("tools/call")).toBe(1);
});

test("a large result that arrives just before its connection breaks is kept", async () => {
  const { remote, call } = await connected();
  const result = text("x".repeat(3_000_000));
  remote.front = (request, response) => {
    if (!isCall(request)) return false;
    const event = `data: ${JSON.stringify({ jsonrpc: "2.0", id: request.body.id, result })}\n\n`;
    response.writeHead(200, SSE).write(event, () => response.socket.end());
    return true;
  };
  expect((await call("quick")).length).toBe(3_000_000);
});

async function resumable() {
  const world = await connected({ eventStore: eventStore(), retryInterval: 10 });
  world.remote.front = () => false;
  return { ...world, slow: await startSlow(world.remote, world.call) };
}

test("a stream with event ids is resumed, more than once", async () => {
  const { remote, slow } = await resumable();
  for (const gets of [2, 3]) {
    remote.runs[0].closeSSEStream();
    await until(() => remote.count("GET") === gets && remote.last("GET").headersSent);
  }
  remote.slow.open();
  expect([await slow.result, remote.count("tools/call")]).toEqual(["slow", 1]);
});

test.each([
  ["the session is gone", (r) => r.json(404, {})],
  ["GET is not allowed", (r) => r.json(405, {})],
  ["the stream stays empty", (r) => r.writeHead(200, SSE).end()],
])("if resuming fails because %s, the call is not sent again", async (_, answer) => {
  const { remote, slow } = await resumable();
  remote.front = (request, response) => request.method === "GET" && answer(response);
  remote.runs[0].closeSSEStream();
  expect(await slow.result).toContain(UNKNOWN);
  expect(remote.count("tools/call")).toBe(1);
});

test("an abort cancels the running call and frees its connection, and leaves finished calls alone", async () => {
  const { remote, call } = await connected();
  const turn = new AbortController();
  const slow = await startSlow(remote, call, turn.signal);
  const response = remote.last("tools/call");
  await call("quick", turn.signal);
  turn.abort(new Error("superseded"));
  expect(await slow.result).toBe("superseded");
  await until(() => remote.runs[0].signal.aborted && response.destroyed);
  await call("quick");
  expect(remote.count("notifications/cancelled")).toBe(1);
});

test("a server that goes down keeps its tools, says so, and works again after its restart", async () => {
  const [before, after] = [await remoteServer(), await remoteServer()];
  let target = before;
  const { call, status } = start(before.url, (_, init) => fetch(target.url, init));
  expect(await call("quick")).toBe("quick");
  before.close();
  await until(async () => /ECONNREFUSED.*not run/.test(await call("quick")));
  await until(() => status().problem?.includes("ECONNREFUSED"));
  expect(status().tools).toBe(2);
  after.tools = ["quick", "slow", "added"];
  target = after;
  expect(await call("quick")).toBe("quick");
  await until(() => status().tools === 3 && status().problem === null);
});

test("the listening stream is opened again, and a change made while it was down is found", async () => {
  const { remote, status } = await connected({ front: () => false });
  await until(() => remote.last("GET").headersSent);
  remote.front = (request, response) => request.method === "GET" && response.json(503, {});
  remote.last("GET").destroy();
  await until(() => remote.count("GET") === 2);
  remote.mcp.registerTool("missed", {}, () => text(""));
  remote.front = () => false;
  await until(() => status().tools === 3 && remote.last("GET").statusCode === 200 && remote.last("GET").headersSent);
  remote.mcp.registerTool("announced", {}, () => text(""));
  await until(() => status().tools === 4);
  expect(remote.count("initialize")).toBe(1);
});

test.each([
  ["has no sessions", { sessionIdGenerator: undefined }],
  ["answers in JSON", { enableJsonResponse: true }],
  ["has no route for GET", { front: (request, response) => request.method === "GET" && response.json(404, {}) }],
  ["redirects to another path", { front: (q, r) => q.url === "/" && r.writeHead(307, { location: "/mcp/" }).end() }],
])("a server that %s works", async (_, options) => {
  const { call } = await connected(options);
  expect([await call("quick"), await call("quick")]).toEqual(["quick", "quick"]);
});

test("a mistake in the settings is named, and nothing follows a redirect to another origin", async () => {
  const elsewhere = await remoteServer();
  const problemOf = async (answer, change = (url) => url) => {
    const { mcp, status } = start(change((await remoteServer({ front: (_, response) => answer(response) })).url));
    await mcp.tools();
    return until(() => status().problem !== "still connecting" && status().problem);
  };
  expect(await problemOf((r) => r.json(401, {}))).toMatch(/HTTP 401.*"headers"/);
  expect(await problemOf((r) => r.json(404, {}))).toMatch(/HTTP 404.*"url"/);
  expect(await problemOf((r) => r.writeHead(307, { location: elsewhere.url }).end())).toMatch(/Redirect to .*"url"/);
  expect(await problemOf(undefined, (url) => url.replace("//", "//me:hunter2@"))).toMatch(/credentials: its "url"$/);
  expect(elsewhere.seen).toEqual([]);
});

test.each(["initialize", "notifications/initialized"])("a server that hangs in %s is tried again", async (method) => {
  const remote = await remoteServer({ front: (request) => request.body.method === method });
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => vi.useRealTimers());
  const { status } = start(remote.url);
  const hanging = await until(() => remote.last(method));
  await vi.advanceTimersByTimeAsync(20_000);
  expect(status().problem).toBe("no answer in 20 s");
  remote.front = noGet;
  await vi.advanceTimersByTimeAsync(250);
  await until(() => status().problem === null && hanging.destroyed);
});

test("closing ends the session and its calls, and every request goes through the given fetch", async () => {
  const remote = await remoteServer({ front: () => false });
  const counted = vi.fn(fetch);
  const { mcp, call } = start(remote.url, counted);
  const slow = await startSlow(remote, call);
  await until(() => remote.count("GET") === 1);
  await mcp.close();
  expect(await slow.result).toContain(UNKNOWN);
  expect([remote.sessions.size, remote.count("DELETE")]).toEqual([0, 1]);
  expect(counted).toHaveBeenCalledTimes(remote.seen.length);
});
