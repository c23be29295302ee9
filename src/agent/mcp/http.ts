/**
 * One session over streamable HTTP. The SDK's transport does not tell when a response ends without its result, and cannot
 * abort one request alone. So each HTTP request gets an SDK transport of its own, and this class watches it to its end.
 */
import { StreamableHTTPClientTransport, StreamableHTTPError } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import type { FetchLike, Transport } from "@modelcontextprotocol/sdk/shared/transport.js";
import {
  ErrorCode,
  isInitializedNotification,
  isJSONRPCRequest,
  type JSONRPCMessage,
  type JSONRPCRequest,
} from "@modelcontextprotocol/sdk/types.js";
import { messageOf, rootCause } from "../../util/errors.ts";
import type { Redact } from "../../util/secrets.ts";
import { nextLoopTick, pause, untilAborted } from "../../util/time.ts";
import { Backoff } from "./backoff.ts";
import { excerpt, Failure, httpFailure, networkFailure } from "./failure.ts";

/** A response is given up after this many attempts in a row to resume it have brought nothing. */
const RESUME_ATTEMPTS = 3;
const RESUME_WAIT_MS = 500;
/** The time allowed for optional work: reading an error's body, the end of an answered stream, ending a session. */
const GRACE_MS = 2000;
/** Streams are resumed here, not by the SDK. */
const NO_RECONNECTION = {
  maxRetries: 0,
  initialReconnectionDelay: 0,
  maxReconnectionDelay: 0,
  reconnectionDelayGrowFactor: 1,
};

/** A stream of events from the server. It can span several HTTP requests. */
interface Stream {
  signal: AbortSignal;
  lastEventId?: string;
  /** How long the server wants us to wait before we resume. */
  retryMs?: number;
  /** Attempts to resume since the server last sent anything. */
  attempts?: number;
}

interface Options {
  url: string;
  headers: Record<string, string>;
  fetch: typeof fetch;
  redact: Redact;
}

export class HttpTransport implements Transport {
  onmessage?: (message: JSONRPCMessage) => void;
  onclose?: () => void;
  sessionId?: string;
  #protocolVersion = "";
  readonly #options: Options;
  readonly #closing = new AbortController();
  readonly #unanswered = new Map<unknown, AbortController>();

  constructor(options: Options) {
    this.#options = options;
  }

  async start(): Promise<void> {}

  setProtocolVersion(version: string): void {
    this.#protocolVersion = version;
  }

  async send(message: JSONRPCMessage): Promise<void> {
    if (isJSONRPCRequest(message)) return this.#request(message);
    // A server never answers a cancelled request, and may leave its connection open for good.
    if ("method" in message && message.method === "notifications/cancelled")
      this.#unanswered.get(message.params?.requestId)?.abort();
    await this.#exchange({ signal: this.#closing.signal }, message);
    if (isInitializedNotification(message)) void this.#listen();
  }

  async close(): Promise<void> {
    if (this.#closing.signal.aborted) return;
    this.#closing.abort();
    for (const request of this.#unanswered.values()) request.abort();
    this.onclose?.();
    const sdk = this.#sdk((url, init) => this.#fetch(url, { ...init, signal: AbortSignal.timeout(GRACE_MS) }));
    await sdk.terminateSession().catch(() => {});
  }

  /** Sends a request once, and resumes its response if that breaks. A failure reaches the client as an error's `data`. */
  async #request(request: JSONRPCRequest): Promise<void> {
    const { id } = request;
    const controller = new AbortController();
    const stream: Stream = { signal: controller.signal };
    this.#unanswered.set(id, controller);
    try {
      await this.#exchange(stream, request);
      while (this.#unanswered.has(id)) {
        stream.attempts = (stream.attempts ?? 0) + 1;
        if (!stream.lastEventId || stream.attempts > RESUME_ATTEMPTS || stream.signal.aborted)
          throw new Failure("unknown", "the response ended before the result");
        await pause(stream.retryMs ?? RESUME_WAIT_MS, stream.signal);
        // Even if the session turns out to be gone, the call may have run, so this must not lead to a resend.
        await this.#exchange(stream).catch(() => {});
      }
    } catch (data) {
      this.#receive({ jsonrpc: "2.0", id, error: { code: ErrorCode.InternalError, message: messageOf(data), data } });
    }
  }

  /** Keeps open the stream on which the server announces changes, if it has one. */
  async #listen(): Promise<void> {
    const { signal } = this.#closing;
    const stream: Stream = { signal };
    for (const backoff = new Backoff(); !signal.aborted; stream.lastEventId = undefined) {
      const failure = await this.#exchange(stream).catch((error: Failure) => error);
      if (failure?.kind === "refused" || failure?.kind === "expired") return;
      await Promise.all([backoff.wait(signal), pause(stream.retryMs ?? 0, signal)]);
      // A change may have been missed. Listing the tools also finds out whether the server is down or has restarted.
      this.#receive({ jsonrpc: "2.0", method: "notifications/tools/list_changed" });
    }
  }

  /** POSTs `message`, or without one GETs `stream`. Resolves when the response has ended or broken off. */
  async #exchange(stream: Stream, message?: JSONRPCMessage): Promise<void> {
    let ended: Promise<void> | undefined;
    const sdk = this.#sdk(async (url, init) => {
      // After `initialized` the SDK would start to listen by itself.
      if (message && init?.method === "GET") return new Response(null, { status: 405 });
      const response = await this.#fetch(url, { ...init, signal: stream.signal });
      if (!response.ok || (message && !isJSONRPCRequest(message))) return response;
      if (!response.body || !/^text\/event-stream/i.test(response.headers.get("content-type") ?? "")) {
        if (message) return response;
        await response.body?.cancel();
        throw new Failure("refused", "it sent no stream");
      }
      const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>();
      ended = copy(response.body, writable, stream);
      return new Response(readable, { status: response.status, headers: response.headers });
    });
    const onresumptiontoken = (id: string): void => {
      stream.lastEventId = id;
    };
    try {
      if (message) await sdk.send(message, { onresumptiontoken });
      else await sdk.resumeStream(stream.lastEventId ?? "", { onresumptiontoken });
    } catch (error) {
      if (error instanceof Failure) throw error;
      if (rootCause(error).code === "ERR_INVALID_CHAR") throw networkFailure(error);
      const why = excerpt(messageOf(error), this.#options.redact);
      if (!(error instanceof StreamableHTTPError)) throw new Failure("unknown", `its answer was unreadable (${why})`);
      // What is left is a redirect that the SDK would not follow, or (code -1) something like a web page.
      throw new Failure(error.code === -1 ? "unknown" : "refused", `${why}; check its "url"`);
    }
    await ended;
  }

  #sdk(fetch: FetchLike): StreamableHTTPClientTransport {
    const { url, headers } = this.#options;
    const sdk = new StreamableHTTPClientTransport(new URL(url), {
      fetch,
      requestInit: { headers },
      sessionId: this.sessionId,
      reconnectionOptions: NO_RECONNECTION,
    });
    sdk.setProtocolVersion(this.#protocolVersion);
    sdk.onmessage = (message) => this.#receive(message);
    return sdk;
  }

  async #fetch(url: string | URL, init: RequestInit): Promise<Response> {
    const { fetch, redact } = this.#options;
    const response = await fetch(url, init).catch((error: unknown) => {
      throw networkFailure(error);
    });
    if (response.ok) this.sessionId ??= response.headers.get("mcp-session-id") ?? undefined;
    if (response.status < 400) return response;
    const body = await untilAborted(response.text(), AbortSignal.timeout(GRACE_MS)).catch(() => "");
    throw httpFailure(response, body, this.sessionId !== undefined, redact);
  }

  #receive(message: JSONRPCMessage): void {
    const request = "method" in message ? undefined : this.#unanswered.get(Number(message.id));
    if (request && "id" in message) {
      this.#unanswered.delete(Number(message.id));
      // The server should now end the stream, which lets the connection be used again.
      setTimeout(() => request.abort(), GRACE_MS).unref();
    }
    this.onmessage?.(message);
  }
}

/** Passes a body on to the SDK. A break is passed on as an ordinary end, so that the events before it are still read. */
async function copy(from: ReadableStream<Uint8Array>, to: WritableStream<Uint8Array>, stream: Stream): Promise<void> {
  const writer = to.getWriter();
  try {
    for await (const chunk of from) {
      stream.attempts = 0;
      // The SDK reads this field too, but keeps it to itself.
      const retry = /^retry: ?(\d{1,9})\r?\n/m.exec(Buffer.from(chunk).toString("latin1"));
      if (retry) stream.retryMs = Number(retry[1]);
      await writer.write(chunk);
    }
  } catch {}
  await writer.close().catch(() => {});
  // Lets the SDK finish parsing what it was given.
  await nextLoopTick();
}
