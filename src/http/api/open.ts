/** The routes that need no token. */
import { z } from "zod";
import type { Store } from "../../store/store.ts";
import { typedForAnyone } from "../../util/typed.ts";
import { errorResponse } from "../../util/wire.ts";
import { redeem } from "../login.ts";
import { type Route, route } from "../route.ts";

const SCRAPE_REUSE_MS = 250;
const healthy = z.object({ ok: z.literal(true) });
const login = { body: z.object({ code: z.string() }), answer: z.object({ token: z.string() }) };

export function openRoutes(store: Store, token: string, metrics: () => Promise<string>): Route[] {
  let scrape: { at: number; text: Promise<string> } | undefined;
  return [
    route("POST /login", { summary: "Exchange a console link's code for the token", ...login }, async ({ body, c }) => {
      if (await redeem(store, token, body.code)) return c.json({ token }, 200, { "cache-control": "no-store" });
      const problem = `This link is used up or over an hour old. \`${typedForAnyone("console")}\` prints a new one.`;
      return errorResponse(401, "unauthorized", problem);
    }),
    route("GET /healthz", { summary: "Whether the process is up", answer: healthy }, async () => ({ ok: true })),
    route("GET /readyz", { summary: "Whether it can accept messages", answer: healthy }, async () => {
      await store.ping();
      return { ok: true };
    }),
    route("GET /metrics", { summary: "Metrics for Prometheus", answer: "text/plain" }, async ({ c }) => {
      // Anyone may ask, and the gauges read the store, so scrapes that come close together share one reading.
      if (!scrape || Date.now() - scrape.at > SCRAPE_REUSE_MS) scrape = { at: Date.now(), text: metrics() };
      return c.text(await scrape.text, 200, { "content-type": "text/plain; version=0.0.4; charset=utf-8" });
    }),
  ];
}
