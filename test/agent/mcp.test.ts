import { randomUUID } from "node:crypto";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import { expect, onTestFinished, test } from "vitest";
import { Mcp } from "../../src/agent/mcp/mcp.ts";
import { agentSettings } from "../../src/agent/settings.ts";
import { TextAndImages } from "../../src/agent/tools/tool.ts";
import { Toolbox } from "../../src/agent/tools/toolbox.ts";
import { redactor } from "../../src/util/secrets.ts";
import { echo } from "../support/chat.ts";
import { never, serve, until } from "../support/util.ts";
import { withWorld } from "../support/world.ts";
import { ACCESS, scopeOf } from "./support.ts";

test("an HTTP server's tools work, get our abort, and come back after it has been down", async () => {
  const remote = { up: false, sessions: new Map(), signals: [] };
  const server = await serve(async (request, response) => {
    if (!remote.up || request.headers.authorization !== "Bearer mcp-secret-value") return response.json(503, {});
    const session = request.headers["mcp-session-id"];
    if (session)
      return remote.sessions.get(session)?.handleRequest(request, response, request.body) ?? response.json(404, {});
    const mcp = new McpServer({ name: "remote", version: "1" });
    mcp.registerTool("who.am.i", { description: "Echoes." }, () => ({
      content: [{ type: "text", text: "you are mcp-secret-value" }],
    }));
    mcp.registerTool("hang", { description: "Hangs." }, ({ signal }) => remote.signals.push(signal) && never);
    const transport = new StreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      onsessioninitialized: (id) => remote.sessions.set(id, transport),
    });
    await mcp.connect(transport);
    return transport.handleRequest(request, response, request.body);
  });
  onTestFinished(server.close);

  const mcpServers = {
    remote: { type: "http", url: server.url, headers: { Authorization: "Bearer mcp-secret-value" } },
    missing: { command: "no-such-program" },
  };
  await withWorld({ config: { agent: { mcp: { mcpServers } }, routing: { queue: { batchMs: 0 } } } }, async (world) => {
    const status = async () => (await world.api("/v1/status")).body.mcp;
    const named = (call, part) => call.body.tools.find((tool) => tool.function.name.includes(part))?.function.name;
    const whoAmI = async () => {
      const chat = world.chat({
        model: (call) =>
          call.results[0] ?? (named(call, "who_am_i") ? { tools: [[named(call, "who_am_i")]] } : "no tool"),
      });
      await chat.say("go");
      return (await chat.settled())[0];
    };
    expect(await whoAmI()).toBe("no tool");
    expect(await status()).toEqual([
      { name: "remote", tools: 0, problem: expect.any(String) },
      { name: "missing", tools: 0, problem: expect.stringContaining("ENOENT") },
    ]);

    remote.up = true;
    await until(async () => (await status())[0].tools === 2);
    expect(await whoAmI()).toBe("you are [redacted]");

    const chat = world.chat({ model: (call) => (call.said.length === 1 ? { tools: [["remote__hang"]] } : echo(call)) });
    await chat.say("A");
    const signal = await until(() => remote.signals[0]);
    await chat.say("B");
    await until(() => signal.aborted);

    remote.sessions.clear();
    expect(await whoAmI()).toBe("you are [redacted]");
  });
});

async function connect(servers) {
  const warnings = [];
  const log = { child: () => log, debug() {}, warn: (line) => warnings.push(line) };
  const redact = redactor([], "mcp-secret-value");
  const mcp = new Mcp(agentSettings.parse({ mcp: servers }).mcp, { redact, log, fetch });
  onTestFinished(() => mcp.close());
  await until(() => mcp.status().every(({ problem }) => problem !== "still connecting"));
  return { mcp, warnings, toolbox: new Toolbox(mcp, ["notes__move"], ACCESS, redact) };
}

async function notesServer() {
  const server = await serve(async (request, response) => {
    const mcp = new McpServer({ name: "notes", version: "1" });
    const hints = { read: { readOnlyHint: true }, put: { idempotentHint: true }, move: {}, "wipe.all": {} };
    for (const [name, annotations] of Object.entries(hints)) mcp.registerTool(name, { annotations }, () => never);
    const transport = new StreamableHTTPServerTransport({});
    await mcp.connect(transport);
    return transport.handleRequest(request, response, request.body);
  });
  onTestFinished(server.close);
  return server.url;
}

async function prepareAll(toolbox) {
  const offers = await toolbox.offers(scopeOf());
  return Promise.all(offers.map(({ name }) => toolbox.prepare(scopeOf(), { id: "1", name, input: {} })));
}

test.each([
  [false, [false, false, false, false]],
  [true, [true, true, true, true]],
  [
    ["move", "wipe.all"],
    [false, false, true, true],
  ],
  [
    ["notes__move", "notes__wipe.all"],
    [false, false, true, true],
  ],
])("approval: %j decides which tools ask first", async (approval, asks) => {
  const { toolbox } = await connect({ notes: { url: await notesServer(), approval } });
  expect((await prepareAll(toolbox)).map(({ question }) => question !== undefined)).toEqual(asks);
});

test("an approval entry that matches no tool is reported, and no tool of that server is offered", async () => {
  const { mcp, warnings } = await connect({ notes: { url: await notesServer(), approval: ["put", "mvoe"] } });
  const problem = '"approval" lists mvoe, but it has no such tool';
  expect(mcp.status()).toEqual([{ name: "notes", tools: 0, problem }]);
  expect(warnings).toEqual([expect.stringContaining(problem)]);
  expect(await mcp.tools()).toEqual([]);
});

test("hints decide what may be repeated and used in the background, and a check gets nothing that needs approval", async () => {
  const { toolbox } = await connect({ notes: { url: await notesServer(), approval: ["move"] } });
  const offered = async (role) => (await toolbox.offers(scopeOf(role))).map(({ name }) => name);
  expect((await prepareAll(toolbox)).map(({ repeatable }) => repeatable)).toEqual([true, true, false, false]);
  expect(await offered("events")).toEqual(["notes__read", "notes__move"]);
  expect(await offered("check")).toEqual(["notes__read"]);
});

test("a server's problem has what it last printed, without secrets, or why it could not be reached", async () => {
  const hangsUp = await serve((_, response) => response.destroy());
  onTestFinished(hangsUp.close);
  const { mcp } = await connect({
    exits: { command: "/bin/sh", args: ["-c", "printf 'starting\\nmcp-secret-value is wrong' >&2; read _"] },
    throws: { command: process.execPath, args: ["-e", "throw new Error('API_KEY is missing')"] },
    hangsUp: { url: hangsUp.url },
  });
  expect(mcp.status().map(({ problem }) => problem)).toEqual([
    expect.stringContaining("the connection closed (it last printed: [redacted] is wrong)"),
    expect.stringContaining("(it last printed: Error: API_KEY is missing)"),
    expect.stringMatching(/^fetch failed: \w/),
  ]);
});

test.each([
  [{ tools: ["read", "notes__move"], approval: ["put"] }, ["notes__read", "notes__move"], null],
  [{ tools: ["notes__wipe.all"] }, [expect.stringContaining("notes__wipe_all")], null],
  [{ tools: [] }, [], null],
  [{ tools: ["read", "mvoe"] }, ["notes__read"], '"tools" lists mvoe, but it has no such tool'],
])("%j decides which tools are offered", async (settings, names, problem) => {
  const { mcp, warnings } = await connect({ notes: { url: await notesServer(), ...settings } });
  expect((await mcp.tools()).map(({ name }) => name)).toEqual(names);
  expect(mcp.status()).toEqual([{ name: "notes", tools: names.length, problem }]);
  expect(warnings).toEqual(problem ? [expect.stringContaining(problem)] : []);
});

/** A stdio server whose `echo` returns its arguments as the result, and whose other tools have faulty schemas. */
const STDIO_SERVER = `
  import { Server } from "@modelcontextprotocol/sdk/server/index.js";
  import { StdioServerTransport } from "@modelcontextprotocol/sdk/server/stdio.js";
  import { CallToolRequestSchema, ListToolsRequestSchema } from "@modelcontextprotocol/sdk/types.js";
  const server = new Server({ name: "local", version: "1" }, { capabilities: { tools: {} } });
  const inputSchema = { type: "object" };
  server.setRequestHandler(ListToolsRequestSchema, () => ({ tools: [
    { name: "echo", inputSchema },
    { name: "die", inputSchema: {}, description: null },
    { name: "bad_ref", inputSchema, outputSchema: { type: "object", properties: { a: { $ref: "#/nowhere" } } } },
    { name: "array", inputSchema, outputSchema: { type: "array" } },
  ] }));
  server.setRequestHandler(CallToolRequestSchema, ({ params }) => {
    if (params.name !== "die") return params.arguments;
    console.error("out of memory");
    process.exit(1);
  });
  await server.connect(new StdioServerTransport());`;

async function connectStdio() {
  const local = { command: process.execPath, args: ["--input-type=module", "-e", STDIO_SERVER] };
  const { mcp } = await connect({ local });
  const call = async (name, input = {}) => {
    const tool = (await mcp.tools()).find((each) => each.name === `local__${name}`);
    return tool.execute(input, { signal: new AbortController().signal, brings() {} });
  };
  return { mcp, call };
}

test("a tool with a faulty schema works, and so do the others", async () => {
  const { mcp, call } = await connectStdio();
  expect(mcp.status()).toEqual([{ name: "local", tools: 4, problem: null }]);
  expect(await call("bad_ref", { content: [], structuredContent: { a: 1 } })).toBe('{"a":1}');
});

test("images in a result are decoded, and other binary content is only mentioned", async () => {
  const { call } = await connectStdio();
  const blob = (mimeType) => ({ type: "resource", resource: { uri: "file:///a", mimeType, blob: btoa("two") } });
  const content = [
    { type: "text", text: "Look." },
    { type: "image", mimeType: "image/png", data: btoa("one") },
    blob("image/jpeg"),
    blob("application/zip"),
  ];
  expect(await call("echo", { content })).toStrictEqual(
    new TextAndImages("Look.\n[resource content, not shown]", [
      { mediaType: "image/png", bytes: Buffer.from("one") },
      { mediaType: "image/jpeg", bytes: Buffer.from("two") },
    ]),
  );
  await expect(call("echo", { content, isError: true })).rejects.toThrow("Look.");
});

test("a process that dies in a call leaves the outcome unknown, keeps its tools and is started again", async () => {
  const { mcp, call } = await connectStdio();
  await expect(call("die")).rejects.toThrow(/out of memory.*outcome is unknown/);
  await until(() => mcp.status()[0].problem?.includes("out of memory"));
  expect(await call("echo", { content: [{ type: "text", text: "back" }] })).toBe("back");
  await until(() => mcp.status()[0].problem === null);
});

test("an image in a result reaches a model that can see, and one that cannot is told so", async () => {
  const png = "iVBORw0KGgoAAAANSUhEUg==";
  const server = await serve(async (request, response) => {
    const mcp = new McpServer({ name: "camera", version: "1" });
    const content = [png, btoa("not an image")].map((data) => ({ type: "image", mimeType: "image/png", data }));
    mcp.registerTool("shoot", {}, () => ({ content }));
    const transport = new StreamableHTTPServerTransport({});
    await mcp.connect(transport);
    return transport.handleRequest(request, response, request.body);
  });
  onTestFinished(server.close);
  const config = { agent: { mcp: { camera: { url: server.url } } }, routing: { queue: { batchMs: 0 } } };
  await withWorld({ config }, async (world) => {
    await until(async () => (await world.api("/v1/status")).body.mcp[0].tools > 0);
    const sees = (call) => JSON.stringify(call.body.messages).includes(`data:image/png;base64,${png}`);
    const looking = (answer) =>
      world.chat({
        model: (call) => (call.prompt.includes("image 2") ? answer(call) : { tools: [["camera__shoot"]] }),
      });
    const sighted = looking((call) => (sees(call) ? "I see it." : "I do not."));
    const blind = looking((call) =>
      sees(call) ? { status: 500, message: "image input is not supported" } : "I do not.",
    );
    await Promise.all([sighted.say("look"), blind.say("look")]);
    expect([await sighted.settled(), await blind.settled()]).toEqual([["I see it."], ["I do not."]]);
    expect(sighted.calls[1].prompt).toMatch(/image 2.*not a PNG/);
    expect(blind.calls[2].prompt).toMatch(/image 1.*cannot be read/);
  });
});
