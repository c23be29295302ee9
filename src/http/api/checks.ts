/** The routes for the checks and their history, for running them or the digest now, and for jobs' pings. */
import { z } from "zod";
import type { Webhook } from "../../channels/channel.ts";
import type { CheckDetail, Checks } from "../../checks/checks.ts";
import { RESULTS_KEPT } from "../../checks/history.ts";
import type { LastRuns } from "../../checks/last-runs.ts";
import type { Send } from "../../engine/engine.ts";
import { DIGEST_REQUESTED, HEARTBEAT_REQUESTED, type WatchEvent } from "../../engine/watch-events.ts";
import { errorResponse } from "../../util/wire.ts";
import { notFound, type Route, route, time } from "../route.ts";

const ids = z.array(z.string());
const figures = {
  runs: z.int(),
  uptime: z.number().nullable().describe("The share of runs that passed, from 0 to 1"),
  latency: z.object({ meanMs: z.number(), maxMs: z.number() }).nullable(),
};
const check = z.looseObject({
  id: z.string(),
  kind: z.string(),
  state: z.enum(["unknown", "new", "ok", "failing", "flapping"]),
  summary: z.string().nullable(),
  startedAt: time.nullable(),
  checkedAt: time.nullable(),
  follows: ids,
  pingUrl: z.string().optional(),
  ...figures,
});
const result = z.object({
  startedAt: time,
  at: time,
  ok: z.boolean(),
  summary: z.string(),
  cause: z.string().nullable(),
  latencyMs: z.number().nullable(),
  evidence: z.object({ path: z.string(), status: z.int(), exitCode: z.int(), output: z.string() }).partial(),
});
const recent = z.array(result.pick({ at: true, ok: true, latencyMs: true })).describe("The last runs, newest first");
const list = z.object({ checks: z.array(check.extend({ recent })) });
const detail = check.extend({ results: z.array(result), days: z.array(z.object({ date: z.string(), ...figures })) });
const heartbeat = {
  query: z.object({ check: ids.optional() }),
  answer: z.object({ checks: ids, requestedAt: time }),
  queued: true,
};

export type ListedCheck = Omit<CheckDetail, "results" | "days"> & { recent: z.output<typeof recent> };

function listed({ results, days: _, ...check }: CheckDetail): ListedCheck {
  // Any results after these are older failures, with gaps between them.
  return { ...check, recent: results.slice(0, RESULTS_KEPT).map(({ at, ok, latencyMs }) => ({ at, ok, latencyMs })) };
}

export function checkRoutes(checks: Checks, lastRuns: LastRuns, send: Send): Route[] {
  const request = (event: WatchEvent, answer: object): Promise<object> =>
    send([event]).then(
      () => answer,
      () => errorResponse(503, "engine_unavailable", "Inngest cannot be reached.", { "retry-after": "5" }),
    );
  return [
    route("GET /v1/checks", { summary: "The checks, with 30 days' uptime and latency", answer: list }, async () => {
      const details = await Promise.all((await checks.status()).map((status) => checks.detail(status)));
      return { checks: details.map(listed) };
    }),
    route("GET /v1/checks/:id", { summary: "A check's results and history", answer: detail }, async ({ c }) => {
      const id = c.req.param("id");
      const status = (await checks.status()).find((each) => each.id === id);
      return status ? checks.detail(status) : notFound(`There is no check named ${id}.`);
    }),
    route("POST /v1/heartbeat", { summary: "Run the checks now", ...heartbeat }, async ({ query }) => {
      const named = query.check?.map((id) => checks.named(id).id);
      // Recorded before it is sent, so that the watchdog notices if this heartbeat never runs.
      if (!named) await lastRuns.record("heartbeat-requested");
      const answer = { checks: named ?? checks.all.map(({ id }) => id), requestedAt: Date.now() };
      return request({ name: HEARTBEAT_REQUESTED, data: { checks: named } }, answer);
    }),
    route("POST /v1/digest", { summary: "Send the digest now", answer: z.object({}), queued: true }, () =>
      request({ name: DIGEST_REQUESTED, data: {} }, {}),
    ),
  ];
}

export function pingWebhooks(checks: Checks): Webhook[] {
  return ["ping/:id", "ping/:id/", "ping/:id/:suffix"].map((name) => ({
    name,
    takesUploads: true,
    webhook: (request) => checks.ping(request),
  }));
}
