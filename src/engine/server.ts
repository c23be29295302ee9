import type { Inngest, InngestFunction } from "inngest";
import { serve } from "inngest/edge";
import { messageOf, SetupError } from "../util/errors.ts";
import { sameSecret } from "../util/secrets.ts";
import { pause } from "../util/time.ts";
import { errorResponse } from "../util/wire.ts";
import type { DevServer } from "./dev-server.ts";
import {
  createClient,
  dashboardOf,
  type Engine,
  type EngineOptions,
  type EngineStatus,
  isCloud,
  SERVE_PATH,
  type Send,
  sdkRequest,
} from "./engine.ts";
import { Recycler } from "./recycler.ts";

/** A server of one's own forgets its apps if it loses its state, so it is synced again and again. That is cheap. */
const SYNC_EVERY_MS = 3000;
const REQUEST_TIMEOUT_MS = 10_000;

type Handler = (request: Request) => Promise<Response>;

/** A real Inngest server: one that was launched, a self-hosted one, or Inngest Cloud. */
export class ServerEngine implements Engine {
  readonly client: Inngest;
  readonly send: Send = (events) => this.#use(() => this.client.send(events));
  readonly #options: EngineOptions;
  readonly #launched: DevServer | undefined;
  readonly #recycler: Recycler | undefined;
  readonly #stopping = new AbortController();
  #handler: Handler | undefined;
  #register: (() => Promise<Response>) | undefined;
  #connected: boolean | undefined;

  constructor(options: EngineOptions, launched?: DevServer) {
    const { env, log } = options;
    this.#options = options;
    this.#launched = launched;
    this.#recycler = launched && new Recycler(launched, log);
    this.client = createClient(log, {
      fetch: (url, init) => fetch(url, { signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS), ...init }),
      // The SDK logs each failed sync with a stack; the change of state is reported below instead.
      internalLogger: log.child({}, { level: log.isLevelEnabled("debug") ? "debug" : "silent" }),
      ...(launched && { isDev: true, baseUrl: launched.url }),
    }).setEnvVars(env);
    const missing = ["INNGEST_SIGNING_KEY", "INNGEST_EVENT_KEY"].find((name) => !env[name]);
    if (this.hasLogin && missing) {
      throw new SetupError(
        `${missing} is missing: a self-hosted or cloud Inngest needs it (for a dev server, set INNGEST_DEV).`,
      );
    }
    if (isCloud(this.client) && !options.publicUrl && !env.INNGEST_SERVE_ORIGIN) {
      throw new SetupError("USHER_PUBLIC_URL is missing: Inngest Cloud must be able to reach this gateway.");
    }
  }

  get hasLogin(): boolean {
    return this.client.mode === "cloud";
  }

  status(): EngineStatus {
    const kind = isCloud(this.client) ? "Inngest Cloud" : this.hasLogin ? "self-hosted Inngest" : "Inngest dev server";
    const dashboard = this.#options.dashboardUrl ?? dashboardOf(this.client);
    const summary = `${kind} (${this.#launched ? "launched" : "joined"})`;
    return { kind: "inngest", summary, dashboard, connected: this.#connected === true };
  }

  async start(functions: InngestFunction.Like[]): Promise<void> {
    const { env, url: ownUrl, publicUrl, callKey } = this.#options;
    const isPublic = isCloud(this.client) && !env.INNGEST_SERVE_ORIGIN;
    const address = new URL(`${(isPublic && publicUrl) || ownUrl}${SERVE_PATH}`);
    const serveOrigin = env.INNGEST_SERVE_ORIGIN ?? address.origin;
    const shared = { client: this.client, functions, serveOrigin, servePath: address.pathname };
    this.#handler = serve({ ...shared, enableUnauthedSync: false });

    const syncHandler = serve({ ...shared, enableUnauthedSync: true });
    const url = `${ownUrl}${SERVE_PATH}${this.hasLogin ? "" : `?key=${callKey}`}`;
    const register = (): Promise<Response> => syncHandler(sdkRequest(url, "PUT"));
    this.#register = register;
    const sync = (): Promise<void> => this.#sync(register);
    await sync();
    void this.#recycler?.run(sync, this.#stopping.signal);
    void (async () => {
      while (!(isCloud(this.client) && this.#connected)) {
        await pause(SYNC_EVERY_MS, this.#stopping.signal);
        await this.#recycler?.restarted;
        if (this.#stopping.signal.aborted) return;
        await sync();
      }
    })();
  }

  async #sync(request: () => Promise<Response>): Promise<void> {
    const problem = await request().then(async (response) => (response.ok ? undefined : response.text()), messageOf);
    const { log } = this.#options;
    if (problem === undefined && this.#connected === false) log.info("Inngest is back");
    if (problem !== undefined && this.#connected !== false && !this.#stopping.signal.aborted) {
      log.warn(
        { problem },
        "Cannot sync with Inngest. Messages are still accepted, and will be answered when it is back.",
      );
    }
    this.#connected = problem === undefined;
  }

  /**
   * The SDK checks signatures, but a dev server signs nothing. It is given a URL with a key in it instead;
   * the caller's address would prove nothing, since a tunnel's requests come from loopback too.
   */
  async handle(request: Request): Promise<Response> {
    const key = new URL(request.url).searchParams.get("key");
    const plausible = this.hasLogin
      ? request.headers.has("x-inngest-signature")
      : sameSecret(key, this.#options.callKey);
    if (!plausible || !this.#handler) return errorResponse(401, "unauthorized", "Only Inngest may call this route.");
    // In dev mode the SDK syncs for any caller, and puts that caller's query into the URL that it registers.
    if (request.method === "PUT" && !this.hasLogin && this.#register) return this.#register();
    const handler = this.#handler;
    return this.#use(() => handler(request));
  }

  #use<T>(work: () => Promise<T>): Promise<T> {
    return this.#recycler ? this.#recycler.use(work) : work();
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.#launched?.stop();
  }
}
