import { randomUUID } from "node:crypto";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import { expect, test } from "vitest";
import { echo } from "../support/chat.ts";
import { never, serve, until } from "../support/util.ts";
import { withWorld } from "../support/world.ts";

test("an HTTP server's tools work, get our abort, and come back after it has been down", async ({ onTestFinished }) => {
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
    expect(await whoAmI()).toContain("The tool failed");
    await until(async () => remote.sessions.size > 0 && (await status())[0].tools === 2);
    expect(await whoAmI()).toBe("you are [redacted]");
  });
});
