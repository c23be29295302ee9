/** Tools from MCP servers. Each server is kept connected by a loop of its own, so one that is down costs only its tools. */
import { createHash } from "node:crypto";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import {
  type CallToolResult,
  McpError,
  type Tool as McpTool,
  ToolListChangedNotificationSchema,
} from "@modelcontextprotocol/sdk/types.js";
import { z } from "zod";
import { messageOf } from "../errors.ts";
import type { Logger } from "../telemetry/log.ts";
import { pause, untilAborted } from "../time.ts";
import type { McpServerSettings } from "./settings.ts";
import type { OfferedTool } from "./toolbox.ts";

/** For this long after start-up a turn waits for servers that are still connecting, instead of going without them. */
const FIRST_WAIT_MS = 5000;
const LONGEST_RETRY_MS = 30_000;
/** A call ends with its turn, not at the client's own one-minute limit. */
const NO_TIMEOUT_MS = 2 ** 31 - 1;
const MAX_TOOLS = 1000;

export interface McpStatus {
  name: string;
  tools: number;
  /** Why it is not connected. */
  problem: string | null;
}

export class Mcp {
  readonly #servers: Server[];
  readonly #settled: Promise<unknown>;

  constructor(servers: Record<string, McpServerSettings>, log: Logger) {
    const enabled = Object.entries(servers).filter(([, { disabled }]) => !disabled);
    this.#servers = enabled.map(([name, settings]) => new Server(name, settings, log));
    this.#settled = Promise.race([Promise.all(this.#servers.map(({ tried }) => tried)), pause(FIRST_WAIT_MS)]);
  }

  async tools(): Promise<OfferedTool[]> {
    await this.#settled;
    return this.#servers.flatMap(({ tools }) => tools);
  }

  status(): McpStatus[] {
    return this.#servers.map(({ name, tools, problem }) => ({ name, tools: tools.length, problem }));
  }

  async close(): Promise<void> {
    await Promise.all(this.#servers.map((server) => server.close()));
  }
}

class Server {
  readonly name: string;
  /** Resolves when the first attempt to connect is over, either way. */
  readonly tried: Promise<void>;
  tools: OfferedTool[] = [];
  problem: string | null = "still connecting";
  readonly #settings: McpServerSettings;
  readonly #log: Logger;
  readonly #closing = new AbortController();
  #running: Promise<void> | undefined;

  constructor(name: string, settings: McpServerSettings, log: Logger) {
    this.name = name;
    this.#settings = settings;
    this.#log = log.child({ mcp: name });
    this.tried = new Promise((tried) => {
      this.#running = this.#stayConnected(tried);
    });
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#running;
  }

  async #stayConnected(tried: () => void): Promise<void> {
    const { signal } = this.#closing;
    for (let waitMs = 250; !signal.aborted; waitMs = Math.min(waitMs * 2, LONGEST_RETRY_MS)) {
      const client = new Client({ name: "usher", version: "1" });
      let connectedAt = Number.POSITIVE_INFINITY;
      const session = async (): Promise<void> => {
        const closed = new Promise<void>((resolve) => Object.assign(client, { onclose: resolve }));
        client.setNotificationHandler(ToolListChangedNotificationSchema, () => this.#list(client).catch(() => {}));
        await client.connect(this.#transport());
        await this.#list(client);
        this.problem = null;
        connectedAt = Date.now();
        tried();
        await closed;
      };
      const problem = await untilAborted(session(), signal).then(() => "the connection closed", messageOf);
      if (problem !== this.problem && !signal.aborted)
        this.#log.warn(`The MCP server ${this.name} is not available: ${problem}`);
      Object.assign(this, { problem, tools: [] });
      tried();
      await client.close().catch(() => {});
      if (Date.now() - connectedAt > LONGEST_RETRY_MS) waitMs = 250;
      await pause(waitMs, signal);
    }
  }

  /** A child gets the variables that its entry names and a few harmless ones, and so none of our secrets. */
  #transport(): StdioClientTransport | StreamableHTTPClientTransport {
    const { command = "", args, env, cwd, url, headers } = this.#settings;
    if (url) return new StreamableHTTPClientTransport(new URL(url), { requestInit: { headers } });
    const transport = new StdioClientTransport({ command, args, env, cwd, stderr: "pipe" });
    transport.stderr?.on("data", (output: Buffer) => this.#log.debug(output.toString().trim()));
    return transport;
  }

  async #list(client: Client): Promise<void> {
    const tools: McpTool[] = [];
    let cursor: string | undefined;
    do {
      const page = await client.listTools({ cursor });
      tools.push(...page.tools);
      cursor = page.tools.length > 0 ? page.nextCursor : undefined;
    } while (cursor && tools.length < MAX_TOOLS);
    this.tools = tools.map((tool) => this.#adopt(client, tool));
  }

  #adopt(client: Client, { name, description, inputSchema, annotations }: McpTool): OfferedTool {
    const { approval } = this.#settings;
    return {
      name: toolName(`${this.name}__${name}`),
      description: description || name,
      schema: { properties: {}, ...inputSchema },
      input: z.record(z.string(), z.unknown()),
      readOnly: annotations?.readOnlyHint,
      idempotent: annotations?.idempotentHint,
      approval: Array.isArray(approval) ? approval.includes(name) : approval,
      async execute(input, { signal }) {
        const request = { name, arguments: input as Record<string, unknown> };
        const result = await client
          .callTool(request, undefined, { signal, timeout: NO_TIMEOUT_MS })
          .catch((error: unknown) => {
            // Anything but the server's own answer means that the session is gone, as after its restart.
            if (!(error instanceof McpError) && !signal.aborted) void client.close();
            throw error;
          });
        const text = textOf(result as CallToolResult);
        if (result.isError) throw new Error(text);
        return text;
      },
    };
  }
}

/** Models take names of up to 64 plain characters. A name that had to change gets a hash, to stay distinct. */
function toolName(wanted: string): string {
  if (/^[\w-]{1,64}$/.test(wanted)) return wanted;
  return `${wanted.replace(/[^\w-]/g, "_").slice(0, 57)}_${createHash("sha256").update(wanted).digest("hex").slice(0, 6)}`;
}

function textOf({ content, structuredContent }: CallToolResult): string {
  const parts = content.map((part) => {
    if (part.type === "text") return part.text;
    if (part.type === "resource_link") return part.uri;
    return part.type === "resource" && "text" in part.resource
      ? part.resource.text
      : `[${part.type} content, not shown]`;
  });
  return parts.join("\n") || (JSON.stringify(structuredContent) ?? "");
}
