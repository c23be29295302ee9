import { Hono, type MiddlewareHandler } from "hono";
import { bodyLimit } from "hono/body-limit";
import type { ChannelHost } from "../channels/channel.ts";
import { SERVE_PATH } from "../engine/engine.ts";
import type { Parts } from "../operator/status.ts";
import { FloodError, InputError, StoreError } from "../util/errors.ts";
import { sameSecret } from "../util/secrets.ts";
import { errorResponse, parseInput, readJson } from "../util/wire.ts";
import { api, loginBody } from "./api.ts";
import { consolePages } from "./console.ts";
import { redeem } from "./login.ts";
import { operatorApi } from "./operator.ts";
import { pairingApi } from "./pairing.ts";
import { watchApi } from "./watch.ts";

const MIB = 1024 * 1024;
/** Inngest's own limit on a run's state. */
const INNGEST_BODY_MIB = 32;
const SCRAPE_REUSE_MS = 250;
const RETRY_SOON = { "retry-after": "1" };

function limitBody(mib: number): MiddlewareHandler {
  const limit = bodyLimit({
    maxSize: mib * MIB,
    onError: () => errorResponse(413, "too_large", `The body is larger than ${mib} MiB.`, { connection: "close" }),
  });
  // Touching the body's stream is slow in Node, and a declared length within the limit needs no counting.
  return (c, next) =>
    c.req.method === "GET" || Number(c.req.header("content-length")) <= mib * MIB ? next() : limit(c, next);
}

export function routes(parts: Parts, host: ChannelHost, token: string): Hono {
  const { gateway, engine, watch } = parts;
  const { store, channels, metrics, closing, log } = gateway.context;
  const app = new Hono();

  const whileOpen: MiddlewareHandler = async (c, next) =>
    closing.aborted && (c.req.method !== "GET" || c.req.path === "/readyz")
      ? errorResponse(503, "shutting_down", "The gateway is shutting down.", RETRY_SOON)
      : next();
  const withToken: MiddlewareHandler = async (c, next) =>
    sameSecret(/^Bearer +(\S+)$/i.exec(c.req.header("authorization") ?? "")?.[1], token)
      ? next()
      : errorResponse(401, "unauthorized", "Send the token as `Authorization: Bearer <token>`.", {
          "www-authenticate": "Bearer",
        });

  app.get("/healthz", (c) => c.json({ ok: true }));
  app.get("/readyz", whileOpen, async (c) => {
    await store.ping();
    return c.json({ ok: true });
  });
  // This route is open and the gauges read the store, so scrapes that come close together share one reading.
  let scrape: { at: number; text: Promise<string> } | undefined;
  app.get("/metrics", async (c) => {
    if (!scrape || Date.now() - scrape.at > SCRAPE_REUSE_MS) {
      scrape = {
        at: Date.now(),
        text: gateway
          .status()
          .catch(() => undefined)
          .then((figures) => metrics.render(figures)),
      };
    }
    return c.text(await scrape.text, 200, { "content-type": "text/plain; version=0.0.4; charset=utf-8" });
  });
  app.get("/openapi.json", async (c) => c.json((await import("./openapi.ts")).openApiDocument()));
  app.post("/login", limitBody(1), async (c) => {
    const { code } = parseInput(loginBody, await readJson(c.req.raw));
    if (await redeem(store, token, code)) return c.json({ token }, 200, { "cache-control": "no-store" });
    return errorResponse(
      401,
      "unauthorized",
      "This link is used up or over an hour old. `usher console` prints a new one.",
    );
  });
  app.on(["GET", "POST", "PUT"], SERVE_PATH, limitBody(INNGEST_BODY_MIB), (c) => engine.handle(c.req.raw));
  for (const { name, webhook, maxBodyMib = 1 } of [...channels.values(), ...watch.webhooks]) {
    if (webhook)
      app.on(["GET", "POST"], `/webhooks/${name}`, whileOpen, limitBody(maxBodyMib), (c) => webhook(c.req.raw));
  }
  app.use("/v1/*", withToken, whileOpen, limitBody(1));
  for (const group of [api(gateway), operatorApi(parts), watchApi(watch), pairingApi(host)]) app.route("/v1", group);

  app.route("/", consolePages());

  app.notFound((c) => errorResponse(404, "not_found", `There is no ${c.req.method} ${c.req.path}.`));
  app.onError((error, c) => {
    if (error instanceof InputError) return errorResponse(400, "invalid_request", error.message);
    if (error instanceof FloodError) return errorResponse(429, "too_many_requests", error.message, RETRY_SOON);
    if (error instanceof StoreError)
      return errorResponse(503, "store_unavailable", "The store is not available.", RETRY_SOON);
    log.error({ err: error, path: c.req.path }, "A request failed");
    return errorResponse(500, "internal", "Something went wrong; the gateway's log has the cause.");
  });
  return app;
}
