import { Hono, type MiddlewareHandler } from "hono";
import { bodyLimit } from "hono/body-limit";
import type { Webhook } from "../channels/channel.ts";
import { type Engine, SERVE_PATH } from "../engine/engine.ts";
import type { Phase } from "../operator/lifecycle.ts";
import type { Logger } from "../telemetry/log.ts";
import { FloodError, InputError, StoreError } from "../util/errors.ts";
import { sameSecret } from "../util/secrets.ts";
import { MIB } from "../util/units.ts";
import { errorResponse } from "../util/wire.ts";
import { consolePages } from "./console.ts";
import { MAX_BODY_MIB, notFound, type Route, tooLarge } from "./route.ts";
import { bearerOf, type Sessions } from "./sessions.ts";

/** Inngest's own limit on a run's state. */
const INNGEST_BODY_MIB = 32;
const RETRY_SOON = { "retry-after": "1" };

function limitBody(mib: number): MiddlewareHandler {
  const limit = bodyLimit({
    maxSize: mib * MIB,
    onError: () => tooLarge(mib),
  });
  // Touching the body's stream is slow in Node, and a declared length within the limit needs no counting.
  return (c, next) =>
    c.req.method === "GET" || Number(c.req.header("content-length")) <= mib * MIB ? next() : limit(c, next);
}

interface Needs {
  routes: readonly Route[];
  webhooks: readonly Webhook[];
  engine: Engine;
  token: string;
  sessions: Sessions;
  /** Where it is served, with any path prefix. */
  url: string | undefined;
  phase(): Phase;
  log: Logger;
}

export function createRouter({
  routes,
  webhooks,
  engine,
  token,
  sessions,
  url: base,
  phase,
  log,
}: Needs): (request: Request) => Promise<Response> {
  const app = new Hono();
  const prefix = base ? new URL(base).pathname.replace(/\/$/, "") : "";
  const whileOpen: MiddlewareHandler = async (c, next) => {
    if (phase() === "running" || (c.req.method === "GET" && c.req.path !== "/readyz")) return next();
    return phase() === "created"
      ? errorResponse(503, "not_started", "Usher is not started yet; call usher.start().", RETRY_SOON)
      : errorResponse(503, "shutting_down", "The gateway is shutting down.", RETRY_SOON);
  };
  const withToken: MiddlewareHandler = async (c, next) => {
    const isAdmitted = async (): Promise<boolean> => sameSecret(bearerOf(c), token) || sessions.admits(c);
    // A stream asks again for as long as it runs.
    c.set("isAdmitted", isAdmitted);
    if (await isAdmitted()) return next();
    return errorResponse(401, "unauthorized", "Send the token as `Authorization: Bearer <token>`.", {
      "www-authenticate": "Bearer",
    });
  };

  app.get("/openapi.json", async (c) => c.json((await import("./openapi.ts")).openApiDocument(routes, prefix)));
  app.on(["GET", "POST", "PUT"], SERVE_PATH, limitBody(INNGEST_BODY_MIB), (c) => engine.handle(c.req.raw));
  for (const { name, webhook, maxBodyMib = MAX_BODY_MIB, takesUploads } of webhooks) {
    if (!webhook) continue;
    const path = `/webhooks/${name}`;
    if (takesUploads) app.on(["GET", "POST", "PUT"], path, whileOpen, (c) => webhook(c.req.raw));
    else app.on(["GET", "POST"], path, whileOpen, limitBody(maxBodyMib), (c) => webhook(c.req.raw));
  }
  app.use("/v1/*", withToken, whileOpen).use("/readyz", whileOpen);
  for (const { method, path, uploads, respond } of routes)
    app.on(method, path, limitBody(uploads?.maxBodyMib ?? MAX_BODY_MIB), respond);
  app.route("/", consolePages());

  app.notFound((c) => notFound(`There is no ${c.req.method} ${c.req.path}.`));
  app.onError((error, c) => {
    if (error instanceof InputError) return errorResponse(400, "invalid_request", error.message);
    if (error instanceof FloodError) return errorResponse(429, "too_many_requests", error.message, RETRY_SOON);
    if (error instanceof StoreError)
      return errorResponse(503, "store_unavailable", "The store is not available.", RETRY_SOON);
    log.error({ err: error, path: c.req.path }, "A request failed");
    return errorResponse(500, "internal", "Something went wrong; the gateway's log has the cause.");
  });
  return async (request) => {
    // Some frameworks take the prefix off when they mount an app, and some do not.
    const url = prefix ? new URL(request.url) : undefined;
    if (!url || !`${url.pathname}/`.startsWith(`${prefix}/`)) return app.fetch(request);
    url.pathname = url.pathname.slice(prefix.length);
    return app.fetch(new Request(url, request));
  };
}
