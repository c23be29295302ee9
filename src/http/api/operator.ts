/** The routes for status and diagnosis. */
import { z } from "zod";
import { type Finding, findingSchema } from "../../operator/findings.ts";
import type { Status } from "../../operator/status.ts";
import { PRIORITIES } from "../../queue/priority.ts";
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

export function statusRoutes(status: () => Promise<Status>, diagnose: () => Promise<Finding[]>): Route[] {
  return [
    route("GET /v1/status", { summary: "The gateway's state", answer: state }, status),
    route("GET /v1/diagnose", { summary: "Findings by layer", answer: diagnosis }, async () => {
      const findings = await diagnose();
      return { ok: findings.every(({ status }) => status !== "fail"), findings };
    }),
  ];
}
