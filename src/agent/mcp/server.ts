/** One MCP server: keeps its list of tools current, and sends each request on a session that works. */
import type { ClientRequest, Result } from "@modelcontextprotocol/sdk/types.js";
import { messageOf } from "../../util/errors.ts";
import { clip } from "../../util/text.ts";
import { pause, untilAborted } from "../../util/time.ts";
import type { OfferedTool } from "../tools/declared.ts";
import { Backoff } from "./backoff.ts";
import { ADVICE, Failure } from "./failure.ts";
import { type Services, Session } from "./session.ts";
import type { McpServerSettings } from "./settings.ts";
import { chooseTools, listTools } from "./tools.ts";

/** Long enough to connect first. */
const LIST_MS = 90_000;
const BETWEEN_LISTS_MS = 250;
const PROBLEM_CHARS = 1000;

export class Server {
  readonly name: string;
  /** Resolves when the first attempt to list the tools is over, either way. */
  readonly tried: Promise<void>;
  /** Kept while the server is down, so that a turn's tools do not change under it. */
  tools: OfferedTool[] = [];
  problem: string | null = "still connecting";
  readonly #settings: McpServerSettings;
  readonly #services: Services;
  readonly #closing = new AbortController();
  /** The current session, and earlier ones that still have calls running. */
  readonly #sessions = new Set<Session>();
  /** Makes `#keepListed` list the tools again. With `exit`, it first reports why the process ended, and waits. */
  #refresh: (exit?: Failure) => void = () => {};

  constructor(name: string, settings: McpServerSettings, services: Services) {
    this.name = name;
    this.#settings = settings;
    this.#services = { ...services, log: services.log.child({ mcp: name }) };
    this.tried = new Promise((tried) => void this.#keepListed(tried));
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.all([...this.#sessions].map((session) => session.close()));
  }

  async #keepListed(tried: () => void): Promise<void> {
    const { signal } = this.#closing;
    for (const backoff = new Backoff(); !signal.aborted; ) {
      const changed = new Promise<Failure | undefined>((resolve) => {
        this.#refresh = resolve;
      });
      try {
        await this.#list().finally(tried);
        const [exit] = await Promise.all([untilAborted(changed, signal), pause(BETWEEN_LISTS_MS, signal)]);
        if (exit) throw exit;
      } catch (error) {
        this.#report(messageOf(error));
        await backoff.wait(signal);
      }
    }
  }

  async #list(): Promise<void> {
    const signal = AbortSignal.timeout(LIST_MS);
    const listed = await listTools((request) => this.#request(request, signal));
    const { tools, problem } = chooseTools(this.name, this.#settings, listed, (...args) => this.#call(...args));
    this.tools = tools;
    this.#report(problem);
  }

  #report(why: string | null): void {
    const problem = why === null ? null : clip(this.#services.redact(why), PROBLEM_CHARS);
    if (problem && problem !== this.problem && !this.#closing.signal.aborted)
      this.#services.log.warn(`The MCP server ${this.name} has a problem: ${problem}`);
    this.problem = problem;
  }

  async #call(request: ClientRequest, signal: AbortSignal): Promise<Result> {
    try {
      return await this.#request(request, signal);
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      // Listing shows whether only this call failed or the whole server is down, which belongs in the status.
      this.#refresh();
      throw new Error(`No result from the MCP server ${this.name}: ${error.message}. ${ADVICE[error.kind]}`);
    }
  }

  /** A server that has forgotten the session did not run the request, so it is safe to send once more. */
  async #request(request: ClientRequest, signal: AbortSignal): Promise<Result> {
    try {
      return await this.#session().request(request, signal);
    } catch (error) {
      if (!(error instanceof Failure && error.kind === "expired")) throw error;
      this.#refresh();
      return this.#session().request(request, signal);
    }
  }

  #session(): Session {
    if (this.#closing.signal.aborted) throw new Failure("busy", "the gateway is stopping");
    const current = [...this.#sessions].find(({ usable }) => usable);
    if (current) return current;
    const session = new Session(this.#settings, this.#services, (exit) => this.#refresh(exit));
    this.#sessions.add(session);
    void session.closed.then(() => this.#sessions.delete(session));
    return session;
  }
}
