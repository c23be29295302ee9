import { randomUUID } from "node:crypto";
import type { Inngest, InngestFunction } from "inngest";
import { serve } from "inngest/edge";
import type { Logger } from "../../telemetry/log.ts";
import { errorResponse } from "../../util/wire.ts";
import { createClient, type Engine, type EngineStatus, SERVE_PATH, type Send, sdkRequest } from "../engine.ts";
import { type Event, readDefinitions } from "./definitions.ts";
import { Runner } from "./runner.ts";

/** Never dialled: the client's `fetch` and the SDK's handler are both called in process. */
const ORIGIN = "http://embedded.invalid";

/** Plays the Inngest server's part for the SDK, on hosts that cannot get the binary. */
export class EmbeddedEngine implements Engine {
  readonly client: Inngest;
  readonly send: Send = (events) => this.client.send(events);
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
      checkpointing: false,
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
    if (!path.startsWith("/e/") || !this.#runner)
      return Response.json({ error: `Not supported: ${path}` }, { status: 501 });
    const events = (body as (Omit<Event, "id"> & { id?: string })[]).map((event) => ({ id: randomUUID(), ...event }));
    for (const event of events) this.#runner.receive(event);
    return Response.json({ ids: events.map(({ id }) => id), status: 200 });
  }

  async handle(): Promise<Response> {
    return errorResponse(401, "unauthorized", "The embedded runner takes no calls from outside.");
  }

  async stop(): Promise<void> {
    this.#runner?.stop();
  }
}
