import { spawnSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { afterAll, describe, expect, test } from "vitest";
import { z } from "zod";
import { echo } from "../support/chat.ts";
import { update } from "../support/telegram.ts";
import { never, serve, until } from "../support/util.ts";
import { found, sharedWorld } from "../support/world.ts";

const spans = [];
const collector = await serve(({ url, body }, response) => {
  if (url === "/v1/traces")
    spans.push(...body.resourceSpans.flatMap(({ scopeSpans }) => scopeSpans.flatMap((scope) => scope.spans)));
  response.json(url === "/v1/traces" ? 200 : 404, {});
});
afterAll(collector.close);

describe("telemetry", () => {
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
    OTEL_EXPORTER_OTLP_PROTOCOL: "http/json",
    OTEL_BSP_SCHEDULE_DELAY: "100",
  };
  const world = sharedWorld({
    store: found.redis ? "redis" : "sqlite",
    env,
    config: { leaseMs: 3000, routing: { queue: { batchMs: 0 } } },
  });
  const attribute = (span, name) => Object.values(span.attributes.find(({ key }) => key === name)?.value ?? {})[0];

  /** The value of the first series whose line starts with `series`. One that is not there yet counts as 0. */
  const figure = (text, series) =>
    Number(
      text
        .split("\n")
        .find((line) => line.startsWith(series))
        ?.split(" ")
        .at(-1) ?? 0,
    );

  /** Close scrapes share one reading, so this sends an event and waits for a reading that has counted it. */
  async function freshMetrics() {
    const read = async () => (await fetch(`${world.gateway.url}/metrics`)).text();
    const markers = (text) => figure(text, 'usher_messages_total{tier="P3",fate="auto_acked"}');
    const before = markers(await read());
    await world.chat().event("cron.heartbeat", randomUUID(), { priority: "P3" });
    return until(() => read().then((text) => markers(text) > before && text), "a fresh reading of /metrics");
  }

  /** An event's turn is pre-empted by a message, whose turn is superseded by another. */
  async function preemptAndSupersede() {
    const chat = world.chat({ model: (call) => (chat.calls.length < 3 ? never : echo(call)) });
    await chat.event("deploy.failed", "E");
    await chat.untilCall();
    await chat.say("A");
    await chat.untilCall(2);
    await chat.say("B");
    await chat.settled();
  }

  test("a message is one connected trace, even when another process answers it", async () => {
    let restarted = false;
    const chat = world.chat({
      model: (call) =>
        !restarted ? never : call.results.length === 0 ? { tools: [["work", { job: "1" }]] } : echo(call),
    });
    await chat.say("hello");
    const root = await until(() =>
      spans.find((span) => span.name === "receive telegram" && attribute(span, "chat.id") === chat.id),
    );
    const traced = (name) => spans.some((span) => span.traceId === root.traceId && span.name === name);
    await until(() => traced("queue"));
    await world.gateway.kill();
    restarted = true;
    await world.gateway.start();
    await until(() => traced("message.answered"));

    const trace = spans.filter(({ traceId }) => traceId === root.traceId);
    expect(trace.map(({ name }) => name)).toEqual(
      expect.arrayContaining(["message.queued", "queue", "model", "tool work", "deliver telegram", "message.answered"]),
    );
    expect(trace.filter((span) => span !== root).map(({ parentSpanId }) => parentSpanId)).toEqual(
      Array(trace.length - 1).fill(root.spanId),
    );
    const answered = trace.find(({ name }) => name === "message.answered");
    expect([attribute(answered, "priority"), Number(attribute(answered, "wait_ms"))]).toEqual([
      "P0",
      expect.toSatisfy((ms) => ms > 0),
    ]);
  });

  test("/metrics counts by tier, and names no chat", async () => {
    const before = await freshMetrics();
    await preemptAndSupersede();
    const text = await freshMetrics();
    const rise = (series) => figure(text, series) - figure(before, series);
    for (const series of [
      "usher_supersessions_total ",
      "usher_preemptions_total ",
      'usher_wait_seconds_count{tier="P1"} ',
    ])
      expect([series, rise(series)]).toEqual([series, 1]);
    expect(text.split("\n")).toContain('usher_queue_depth{tier="P0"} 0');
    expect(rise('usher_tokens_total{tier="P0"')).toBeGreaterThan(0);
    expect(rise('usher_deliveries_total{channel="telegram",result="sent"}')).toBeGreaterThan(0);
    expect(text).not.toContain("telegram:");
  });

  test.skipIf(!found.promtool)("/metrics passes promtool's check", async () => {
    await preemptAndSupersede();
    const input = await freshMetrics();
    const { status, stderr } = spawnSync(found.promtool, ["check", "metrics"], { input, encoding: "utf8" });
    expect([status, stderr, input]).toEqual([0, "", expect.stringContaining("usher_tokens_total{")]);
  });

  test("each route in /openapi.json exists, and answers as it says", async () => {
    const { paths } = (await world.api("/openapi.json")).body;
    expect(paths["/v1/messages"].post.requestBody.content["application/json"].schema.required).toEqual(["chatId"]);
    await world.webhook(update(9001, "let me in"));
    const bodies = {
      "/v1/pairings": { code: (await world.api("/v1/pairings")).body.pending[0].code },
      "/v1/messages": { chatId: "web:a", text: "hi" },
      "/v1/messages/{id}": { text: "hello" },
      "/v1/events": { type: "a", text: "b", subject: "db", state: "firing" },
      "/v1/incidents/ack": { subject: "db" },
      "/v1/incidents/mute": { subject: "db", for: "1h" },
      "/login": { code: /#login=(\S+)/.exec(world.gateway.output)[1] },
    };
    const { id } = (await world.api("/v1/messages", bodies["/v1/messages"])).body;
    const doomed = (await world.api("/v1/messages", { chatId: "web:b", text: "hi" })).body.id;
    await world.fate(id);
    const routes = Object.entries(paths).flatMap(([path, methods]) =>
      Object.entries(methods).map(([method, { responses }]) => [method.toUpperCase(), path, responses]),
    );
    expect(routes).toHaveLength(36);
    for (const [method, path, responses] of routes) {
      const [route, queued] = [`${method} ${path}`, 202 in responses];
      const json = responses[queued ? 202 : 200].content["application/json"];
      // console/api.test.ts checks the two that need a task or a schedule.
      if (!json || /^DELETE \/v1\/(tasks|schedules)/.test(route)) continue;
      const answer = z.fromJSONSchema(json.schema);
      const url = path.replace(
        /{(\w+)}/g,
        (_, name) =>
          ({
            id: path.startsWith("/v1/checks") ? "usher.store" : method === "DELETE" ? doomed : id,
            chatId: "web:a",
            channel: "telegram",
            sender: 9001,
          })[name],
      );
      const { status, body } = await world.api(url, method.startsWith("P") ? bodies[path] : undefined, { method });
      expect([route, status, answer.safeParse(body).error]).toEqual([route, queued ? 202 : 200, undefined]);
    }
  });
});
