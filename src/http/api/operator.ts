/** How the gateway stands, and asking for its background work. */
import { z } from "zod";
import type { Checks } from "../../checks/checks.ts";
import type { LastRuns } from "../../checks/last-runs.ts";
import type { Send } from "../../engine/engine.ts";
import { DIGEST_REQUESTED, HEARTBEAT_REQUESTED, type WatchEvent } from "../../engine/watch-events.ts";
import { type Finding, findingSchema } from "../../operator/findings.ts";
import type { Status } from "../../operator/status.ts";
import { PRIORITIES } from "../../queue/priority.ts";
import { errorResponse } from "../../util/wire.ts";
import { type Route, route, time } from "../route.ts";

const depth = z.record(z.enum(PRIORITIES), z.int());
const state = z.looseObject({
  store: z.object({ kind: z.enum(["sqlite", "redis"]), location: z.string() }),
  engine: z.looseObject({
    kind: z.enum(["embedded", "inngest"]),
    connected: z.boolean(),
    dashboard: z.string().nullable(),
  }),
  depth,
  lanes: z.record(z.string(), z.object({ limit: z.int(), running: z.int(), waiting: z.int() })),
  outbox: z.int(),
  chats: z.array(z.looseObject({ chatId: z.string(), mode: z.string(), depth, supersessions: z.int() })),
  checks: z.array(z.looseObject({ id: z.string(), state: z.string(), summary: z.string().nullable() })),
  heartbeat: z.looseObject({ lastAt: time.nullable(), stale: z.boolean() }),
});
const diagnosis = z.object({ ok: z.boolean(), findings: z.array(findingSchema) });
const ids = z.array(z.string());

export function statusRoutes(status: () => Promise<Status>, diagnose: () => Promise<Finding[]>): Route[] {
  return [
    route("GET /v1/status", { summary: "The gateway's state", answer: state }, status),
    route("GET /v1/diagnose", { summary: "Findings by layer", answer: diagnosis }, async () => {
      const findings = await diagnose();
      return { ok: findings.every(({ status }) => status !== "fail"), findings };
    }),
  ];
}

export function checkRoutes(checks: Checks, lastRuns: LastRuns, send: Send): Route[] {
  const request = (event: WatchEvent, answer: object): Promise<object> =>
    send([event]).then(
      () => answer,
      () => errorResponse(503, "engine_unavailable", "Inngest cannot be reached.", { "retry-after": "5" }),
    );
  const heartbeat = { query: z.object({ check: ids.optional() }), answer: z.object({ checks: ids }), queued: true };
  return [
    route("POST /v1/heartbeat", { summary: "Run the checks now", ...heartbeat }, async ({ query }) => {
      const named = query.check?.map((id) => checks.named(id).id);
      // Recorded first, so that the watchdog misses this heartbeat as it would one of the cron's.
      if (!named) await lastRuns.record("heartbeat-requested");
      const answer = { checks: named ?? checks.all.map(({ id }) => id) };
      return request({ name: HEARTBEAT_REQUESTED, data: { checks: named } }, answer);
    }),
    route("POST /v1/digest", { summary: "Send the digest now", answer: z.object({}), queued: true }, () =>
      request({ name: DIGEST_REQUESTED, data: {} }, {}),
    ),
  ];
}
