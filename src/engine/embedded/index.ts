import { randomUUID } from "node:crypto";
import type { Inngest, InngestFunction } from "inngest";
import { serve } from "inngest/edge";
import type { Logger } from "../../telemetry/log.ts";
import { errorResponse } from "../../util/wire.ts";
import { createClient, type Engine, type EngineStatus, SERVE_PATH, type Send, sdkRequest } from "../engine.ts";
import { type Event, readDefinitions } from "./definitions.ts";
import { type Operation, Runner } from "./runner.ts";

/** Never dialled: the client's `fetch` and the SDK's handler are both called in process. */
const ORIGIN = "http://embedded.invalid";

type SentEvent = Pick<Event, "name" | "data"> & Partial<Event>;

/** Plays the Inngest server's part for the SDK, on hosts that cannot get the binary. */
export class EmbeddedEngine implements Engine {
  readonly client: Inngest;
  readonly send: Send = async (events) => this.#receive(events);
  /** Nothing outside the process can reach it. */
  readonly hasLogin = true;
  readonly #summary: string;
  readonly #log: Logger;
  #syncPayload: unknown;
  #runner: Runner | undefined;

  constructor(summary: string, log: Logger) {
    this.#summary = summary;
    this.#log = log;
    this.client = createClient(log, {
      isDev: true,
      baseUrl: ORIGIN,
      // No limit on the time of a request.
      checkpointing: { maxRuntime: 0 },
      fetch: async (url, init) => this.#answer(new URL(String(url)).pathname, JSON.parse(String(init?.body))),
    });
  }

  status(): EngineStatus {
    return { kind: "embedded", summary: this.#summary, dashboard: null, connected: this.#runner !== undefined };
  }

  async start(functions: InngestFunction.Like[]): Promise<void> {
    const handler = serve({
      client: this.client,
      functions,
      serveOrigin: ORIGIN,
      servePath: SERVE_PATH,
      streaming: false,
    });
    await handler(sdkRequest(`${ORIGIN}${SERVE_PATH}`, "PUT"));
    this.#runner = new Runner(readDefinitions(this.#syncPayload), handler, this.#log);
  }

  #answer(path: string, body: unknown): Response {
    if (path === "/fn/register") {
      this.#syncPayload = body;
      return Response.json({ ok: true });
    }
    if (path.startsWith("/e/")) return Response.json({ ids: this.#receive(body as SentEvent[]), status: 200 });
    if (!path.startsWith("/v1/checkpoint/")) return Response.json({ error: `Not supported: ${path}` }, { status: 501 });
    const { run_id, steps } = body as { run_id: string; steps: Operation[] };
    return new Response(null, { status: this.#runner?.checkpoint(run_id, steps) ? 200 : 409 });
  }

  #receive(sent: readonly SentEvent[]): string[] {
    const runner = this.#runner;
    if (!runner) throw new Error("The embedded runner has not started.");
    const events = sent.map((event) => ({ id: randomUUID(), ts: Date.now(), ...event }));
    for (const event of events) runner.receive(event);
    return events.map(({ id }) => id);
  }

  async handle(): Promise<Response> {
    return errorResponse(401, "unauthorized", "The embedded runner takes no calls from outside.");
  }

  async stop(): Promise<void> {
    this.#runner?.stop();
  }
}
