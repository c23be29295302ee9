/** Tools from MCP servers. Each server is looked after by itself, so one that is down does not affect the others. */
import { pause } from "../../util/time.ts";
import type { OfferedTool } from "../tools/declared.ts";
import { Server } from "./server.ts";
import type { Services } from "./session.ts";
import type { McpServerSettings } from "./settings.ts";

/** For this long after start-up a turn waits for servers that are still connecting, instead of going without them. */
const FIRST_WAIT_MS = 5000;

export interface McpStatus {
  name: string;
  /** How many tools are offered. A server that goes down keeps its tools. */
  tools: number;
  /** Why some or all of its tools cannot be used. */
  problem: string | null;
}

export class Mcp {
  readonly #servers: Server[];
  readonly #firstAttempts: Promise<unknown>;

  constructor(servers: Record<string, McpServerSettings>, services: Services) {
    const enabled = Object.entries(servers).filter(([, { disabled }]) => !disabled);
    this.#servers = enabled.map(([name, settings]) => new Server(name, settings, services));
    const allTried = new AbortController();
    void Promise.all(this.#servers.map(({ tried }) => tried)).then(() => allTried.abort());
    this.#firstAttempts = pause(FIRST_WAIT_MS, allTried.signal);
  }

  async tools(): Promise<OfferedTool[]> {
    await this.#firstAttempts;
    return this.#servers.flatMap(({ tools }) => tools);
  }

  status(): McpStatus[] {
    return this.#servers.map(({ name, tools, problem }) => ({ name, tools: tools.length, problem }));
  }

  async close(): Promise<void> {
    await Promise.all(this.#servers.map((server) => server.close()));
  }
}
