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
import type { Logger } from "../../telemetry/log.ts";
import { messageOf } from "../../util/errors.ts";
import type { Redact } from "../../util/secrets.ts";
import { pause, untilAborted } from "../../util/time.ts";
import type { McpServerSettings } from "../settings.ts";
import type { OfferedTool } from "../tools/tool.ts";

/** For this long after start-up a turn waits for servers that are still connecting, instead of going without them. */
const FIRST_WAIT_MS = 5000;
const LONGEST_RETRY_MS = 30_000;
/** A call ends with its turn, not at the client's own one-minute limit. */
const NO_TIMEOUT_MS = 2 ** 31 - 1;
const MAX_TOOLS = 1000;
const STDERR_TAIL_CHARS = 8000;
const STDERR_SHOWN_CHARS = 300;
/** What Node prints after the message of an uncaught error: its stack, its fields and Node's version. */
const CRASH_TRAILER = /^(\s|\}?$|Node\.js v)/;

export interface McpStatus {
  name: string;
  tools: number;
  /** Why its tools are not available. */
  problem: string | null;
}

export class Mcp {
  readonly #servers: Server[];
  readonly #settled: Promise<unknown>;

  constructor(servers: Record<string, McpServerSettings>, redact: Redact, log: Logger, fetch = globalThis.fetch) {
    const enabled = Object.entries(servers).filter(([, { disabled }]) => !disabled);
    this.#servers = enabled.map(([name, settings]) => new Server(name, settings, redact, log, fetch));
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
  readonly #redact: Redact;
  readonly #log: Logger;
  readonly #fetch: typeof fetch;
  readonly #closing = new AbortController();
  #running: Promise<void> | undefined;
  #stderr = "";

  constructor(name: string, settings: McpServerSettings, redact: Redact, log: Logger, fetch: typeof globalThis.fetch) {
    this.#fetch = fetch;
    this.name = name;
    this.#settings = settings;
    this.#redact = redact;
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
        connectedAt = Date.now();
        tried();
        await closed;
      };
      const problem = await untilAborted(session(), signal).then(() => "the connection closed", withCause);
      this.#withdraw(problem + this.#lastWords());
      tried();
      await client.close().catch(() => {});
      if (Date.now() - connectedAt > LONGEST_RETRY_MS) waitMs = 250;
      await pause(waitMs, signal);
    }
  }

  #withdraw(why: string): void {
    const problem = this.#redact(why);
    if (problem !== this.problem && !this.#closing.signal.aborted)
      this.#log.warn(`The MCP server ${this.name} is not available: ${problem}`);
    Object.assign(this, { problem, tools: [] });
  }

  /** Redacted before it is cut, since a part of a secret would not be recognized. */
  #lastWords(): string {
    const lines = this.#redact(this.#stderr).trim().split(/\r?\n/);
    const line = lines.findLast((each) => !CRASH_TRAILER.test(each));
    return line ? ` (it last printed: ${line.slice(-STDERR_SHOWN_CHARS)})` : "";
  }

  /** A child gets the variables that its entry names and a few harmless ones, and so none of our secrets. */
  #transport(): StdioClientTransport | StreamableHTTPClientTransport {
    const { command = "", args, env, cwd, url, headers } = this.#settings;
    if (url) return new StreamableHTTPClientTransport(new URL(url), { requestInit: { headers }, fetch: this.#fetch });
    const transport = new StdioClientTransport({ command, args, env, cwd, stderr: "pipe" });
    this.#stderr = "";
    transport.stderr?.on("data", (output: Buffer) => {
      this.#stderr = `${this.#stderr}${output}`.slice(-STDERR_TAIL_CHARS);
      this.#log.debug(output.toString().trim());
    });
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

    const { approval } = this.#settings;
    const known = new Set(tools.flatMap(({ name }) => this.#spellings(name)));
    const unknown = Array.isArray(approval) ? approval.filter((entry) => !known.has(entry)) : [];
    // Any of the tools could be the one that was meant, so none may run unasked.
    if (unknown.length > 0) this.#withdraw(`"approval" lists ${unknown.join(", ")}, but it has no such tool`);
    else Object.assign(this, { problem: null, tools: tools.map((tool) => this.#adopt(client, tool)) });
  }

  /** The server's own name for a tool, that with our prefix, and what the model sees. */
  #spellings(name: string): string[] {
    const prefixed = `${this.name}__${name}`;
    return [name, prefixed, toolName(prefixed)];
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
      approval: Array.isArray(approval) ? this.#spellings(name).some((each) => approval.includes(each)) : approval,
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

/** `fetch` says only "fetch failed". A cause that gathers several addresses' errors has a code and no message. */
function withCause(error: unknown): string {
  const cause: NodeJS.ErrnoException | undefined =
    error instanceof Error && error.cause instanceof Error ? error.cause : undefined;
  return [messageOf(error), cause?.message || cause?.code].filter(Boolean).join(": ");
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
