/** One connection to an MCP server: a child process, or an HTTP session. */
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import type { Transport } from "@modelcontextprotocol/sdk/shared/transport.js";
import {
  type ClientRequest,
  McpError,
  type Result,
  ResultSchema,
  ToolListChangedNotificationSchema,
} from "@modelcontextprotocol/sdk/types.js";
import type { Logger } from "../../telemetry/log.ts";
import { messageOf } from "../../util/errors.ts";
import type { Redact } from "../../util/secrets.ts";
import { untilAborted } from "../../util/time.ts";
import { VERSION } from "../../util/version.ts";
import { searchPath, whyNotStarted } from "./command.ts";
import { excerpt, Failure } from "./failure.ts";
import { HttpTransport } from "./http.ts";
import type { McpServerSettings } from "./settings.ts";

/** A command gets longer to start, since `npx` and the like may have to download the server first. */
const CONNECT_MS = { url: 20_000, command: 60_000 };
/** A request ends with its signal, not at the client's own one-minute limit. */
const NO_TIMEOUT_MS = 2 ** 31 - 1;
const STDERR_TAIL_CHARS = 8000;
/** What Node prints after the message of an uncaught error: its stack, its fields and Node's version. */
const CRASH_TRAILER = /^(\s|\}?$|Node\.js v)/;

export interface Services {
  redact: Redact;
  log: Logger;
  fetch: typeof fetch;
}

export class Session {
  /** False once it has failed to connect, closed or expired. Requests that are already running go on. */
  usable = true;
  /** Resolves when it has closed and let go of everything. */
  readonly closed: Promise<void>;
  readonly #client = new Client({ name: "usher", version: VERSION });
  readonly #services: Services;
  readonly #ready: Promise<void>;
  #close = (): void => {};
  #running = 0;
  #stderr = "";

  /** `onChange` is called when the tools may have changed, and with the reason if the server's process has exited. */
  constructor(settings: McpServerSettings, services: Services, onChange: (exit?: Failure) => void) {
    this.#services = services;
    const transport = this.#transport(settings);
    this.closed = new Promise<void>((resolve) => {
      this.#close = resolve;
    }).then(() => transport.close().catch(() => {}));
    this.#client.setNotificationHandler(ToolListChangedNotificationSchema, () => onChange());
    this.#client.onclose = () => {
      if (this.usable && settings.command) onChange(this.#lost());
      void this.close();
    };
    this.#ready = this.#connect(transport, settings);
    // Each request is given this error, but all of them may have been aborted.
    this.#ready.catch(() => {});
  }

  /** Throws a `Failure` if no answer came, and the server's own error if it sent one. */
  async request(request: ClientRequest, signal: AbortSignal): Promise<Result> {
    // The client never stops listening to a signal, and would later cancel a request that is long finished.
    const own = new AbortController();
    this.#running++;
    try {
      await untilAborted(this.#ready, signal);
      const options = { signal: own.signal, timeout: NO_TIMEOUT_MS };
      return await untilAborted(this.#client.request(request, ResultSchema, options), signal);
    } catch (thrown) {
      if (signal.aborted) own.abort(signal.reason);
      const error = signal.aborted ? thrown : this.#explain(thrown);
      if (error instanceof Failure && error.kind === "expired") this.usable = false;
      throw error;
    } finally {
      if (--this.#running === 0 && !this.usable) void this.close();
    }
  }

  close(): Promise<void> {
    this.usable = false;
    this.#close();
    return this.closed;
  }

  async #connect(transport: Transport, settings: McpServerSettings): Promise<void> {
    const limitMs = settings.url ? CONNECT_MS.url : CONNECT_MS.command;
    // The client's own limit does not cover the second half of the handshake.
    const late = new AbortController();
    const timer = setTimeout(() => late.abort(new Failure("busy", `no answer in ${limitMs / 1000} s`)), limitMs);
    try {
      await untilAborted(this.#client.connect(transport, { timeout: NO_TIMEOUT_MS }), late.signal);
    } catch (thrown) {
      const error = thrown instanceof McpError ? this.#explain(thrown) : thrown;
      void this.close();
      // Whatever became of the handshake, no call has been sent.
      const refused = error instanceof Failure && error.kind === "refused";
      throw new Failure(refused ? "refused" : "busy", whyNotStarted(error, settings) ?? messageOf(error));
    } finally {
      clearTimeout(timer);
    }
  }

  #explain(error: unknown): unknown {
    if (error instanceof Failure) return error;
    if (error instanceof McpError && error.data instanceof Failure) return error.data;
    return this.#client.transport ? error : this.#lost();
  }

  #lost(): Failure {
    const { redact } = this.#services;
    const lines = redact(this.#stderr).trim().split(/\r?\n/);
    const line = lines.findLast((each) => !CRASH_TRAILER.test(each));
    return new Failure("unknown", `the connection closed${line ? ` (it last printed: ${excerpt(line, redact)})` : ""}`);
  }

  /** A child gets the variables that its entry names and a few harmless ones, and so none of our secrets. */
  #transport({ command = "", args, env, cwd, url, headers }: McpServerSettings): Transport {
    const { fetch, redact, log } = this.#services;
    if (url) return new HttpTransport({ url, headers, fetch, redact });
    const PATH = searchPath(cwd);
    const transport = new StdioClientTransport({ command, args, env: { PATH, ...env }, cwd, stderr: "pipe" });
    transport.stderr?.on("data", (output: Buffer) => {
      this.#stderr = `${this.#stderr}${output}`.slice(-STDERR_TAIL_CHARS);
      log.debug(output.toString().trim());
    });
    return transport;
  }
}
