import { Hono } from "hono";
import type { Watch } from "../checks/watch.ts";
import { DIGEST_REQUESTED, HEARTBEAT_REQUESTED, type WatchEvent } from "../engine/watch-events.ts";
import { errorResponse } from "../util/wire.ts";

export function watchApi({ checks, lastRuns, send }: Watch): Hono {
  const request = (event: WatchEvent, answer: object): Promise<Response> =>
    send([event]).then(
      () => Response.json(answer, { status: 202 }),
      () => errorResponse(503, "engine_unavailable", "Inngest cannot be reached.", { "retry-after": "5" }),
    );
  const app = new Hono();

  app.post("/heartbeat", async (c) => {
    const named = c.req.queries("check")?.map((id) => checks.named(id).id);
    // Noted first, so that the watchdog misses this heartbeat as it would one of the cron's.
    if (!named) await lastRuns.record("heartbeat-requested");
    const answer = { checks: named ?? checks.all.map(({ id }) => id) };
    return request({ name: HEARTBEAT_REQUESTED, data: { checks: named } }, answer);
  });

  app.post("/digest", () => request({ name: DIGEST_REQUESTED, data: {} }, {}));
  return app;
}
