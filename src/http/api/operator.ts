/** The routes for status and diagnosis. */
import { z } from "zod";
import type { Diagnosis } from "../../operator/diagnose.ts";
import { findingSchema } from "../../operator/findings.ts";
import { verdictSchema } from "../../operator/health.ts";
import type { Status } from "../../operator/status.ts";
import { PRIORITIES } from "../../queue/priority.ts";
import { type Route, route, time } from "../route.ts";

const depth = z.record(z.enum(PRIORITIES), z.int());
const state = z.looseObject({
  verdict: verdictSchema,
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
const diagnosis = z.object({ ok: z.boolean(), findings: z.array(findingSchema), verdict: verdictSchema });
const sent = z.object({ id: z.string(), chatId: z.string() });

interface Needs {
  status(): Promise<Status>;
  diagnose(): Promise<Diagnosis>;
  testAlert(): Promise<z.output<typeof sent>>;
}

export function statusRoutes({ status, diagnose, testAlert }: Needs): Route[] {
  return [
    route("GET /v1/status", { summary: "The gateway's state", answer: state }, status),
    route("GET /v1/diagnose", { summary: "Findings by layer", answer: diagnosis }, diagnose),
    route("POST /v1/notify/test", { summary: "Send a test alert", answer: sent, queued: true }, testAlert),
  ];
}
