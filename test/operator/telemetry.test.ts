import { spawnSync } from "node:child_process";
import { afterAll, describe, expect, test } from "vitest";
import { OPERATIONS } from "../../src/http/openapi.ts";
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

  test("a message is one connected trace, even when another process answers it", async () => {
    let restarted = false;
    const chat = world.chat({
      model: (call) =>
        !restarted ? never : call.results.length === 0 ? { tools: [["work", { job: "1" }]] } : echo(call),
    });
    await chat.say("hello");
    const root = await until(() => spans.find(({ name }) => name === "receive telegram"));
    await until(() => spans.some(({ name }) => name === "queue"));
    await world.gateway.kill();
    restarted = true;
    await world.gateway.start();
    await until(() => spans.some(({ name }) => name === "message.answered"));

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
    const chat = world.chat({ model: (call) => (chat.calls.length < 3 ? never : echo(call)) });
    await chat.event("deploy.failed", "E");
    await chat.untilCall();
    await chat.say("A");
    await chat.untilCall(2);
    await chat.say("B");
    await chat.settled();
    const text = await (await fetch(`${world.gateway.url}/metrics`)).text();
    for (const line of [
      "usher_supersessions_total 1",
      "usher_preemptions_total 1",
      'usher_wait_seconds_count{tier="P1"} 1',
      'usher_queue_depth{tier="P0"} 0',
    ]) {
      expect(text.split("\n")).toContain(line);
    }
    expect(text).toMatch(/usher_tokens_total{tier="P0".*usher_deliveries_total{channel="telegram",result="sent"}/s);
    expect(text).not.toContain("telegram:");
  });

  test.skipIf(!found.promtool)("/metrics passes promtool's check", async () => {
    const input = await (await fetch(`${world.gateway.url}/metrics`)).text();
    const { status, stderr } = spawnSync(found.promtool, ["check", "metrics"], { input, encoding: "utf8" });
    expect([status, stderr, input]).toEqual([0, "", expect.stringContaining("usher_tokens_total{")]);
  });

  test("each route in /openapi.json exists, and answers as it says", async () => {
    const { paths } = (await world.api("/openapi.json")).body;
    expect(paths["/v1/messages"].post.requestBody.content["application/json"].schema.required).toEqual([
      "chatId",
      "text",
    ]);
    await world.webhook(update(9001, "let me in"));
    const bodies = {
      "/v1/pairings": { code: (await world.api("/v1/pairings")).body.pending[0].code },
      "/v1/messages": { chatId: "web:a", text: "hi" },
      "/v1/events": { type: "a", text: "b" },
      "/login": { code: /#login=(\S+)/.exec(world.gateway.output)[1] },
    };
    const { id } = (await world.api("/v1/messages", bodies["/v1/messages"])).body;
    await world.fate(id);
    for (const [route, { answer, queued }] of Object.entries(OPERATIONS)) {
      const [method, path] = route.split(" ");
      if (typeof answer === "string") continue;
      const url = path.replace(
        /{(\w+)}/g,
        (_, name) => ({ id, chatId: "web:a", channel: "telegram", sender: 9001 })[name],
      );
      const { status, body } = await world.api(url, method === "POST" ? bodies[path] : undefined, { method });
      expect([route, status, answer.safeParse(body).error]).toEqual([route, queued ? 202 : 200, undefined]);
    }
  });
});
