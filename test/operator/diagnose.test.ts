import { expect, test } from "vitest";
import { until } from "../support/util.ts";
import { found, withWorld } from "../support/world.ts";

async function diagnose(world) {
  const { code, output } = await world.cli(["diagnose", "--json"]);
  const { findings } = JSON.parse(output);
  for (const { status, fix } of findings) expect(Boolean(fix)).toBe(status !== "ok");
  const failures = findings.filter(({ status }) => status === "fail");
  return { code, findings, failed: Object.fromEntries(failures.map(({ layer, message }) => [layer, message])) };
}

test.concurrent("diagnose names a wrong model key and a wrong bot token, and interrupts a probe with no model call", () =>
  withWorld({ env: { TELEGRAM_BOT_TOKEN: "1:wrong-bot-token" } }, async (world) => {
    world.strayModel = () => ({ status: 401 });
    const { code, findings, failed } = await diagnose(world);
    expect([code, failed]).toEqual([
      1,
      {
        model: expect.stringContaining("refused the key in USHER_MODEL_KEY"),
        channels: expect.stringContaining("TELEGRAM_BOT_TOKEN"),
      },
    ]);
    expect(findings).toContainEqual({
      layer: "interruptibility",
      status: "ok",
      message: expect.stringMatching(/interrupted in [\d.]+ ms/),
    });
    expect(world.strayCalls).toHaveLength(1);
    expect(JSON.stringify(findings)).not.toContain("wrong-bot-token");
    expect((await world.api("/v1/journal")).body.entries).toEqual([]);
  }));

test.concurrent.skipIf(!found.redis || !found.inngest)(
  "diagnose passes when all is well, then names a dead engine and a stale heartbeat",
  () =>
    withWorld({ store: "redis", engine: "inngest", config: { heartbeat: { graceMs: 2000 } } }, async (world) => {
      expect(await diagnose(world)).toMatchObject({ code: 0, failed: {} });
      await world.inngest.kill();
      await world.api("/v1/heartbeat", {});
      await until(async () => {
        const { heartbeat, engine } = (await world.api("/v1/status")).body;
        return heartbeat.stale && !engine.connected;
      });
      expect((await diagnose(world)).failed).toEqual({
        engine: expect.stringContaining(world.inngest.url),
        heartbeat: expect.stringContaining("stale"),
      });
    }),
);

test.concurrent.skipIf(!found.redis)("diagnose names a risky Redis and a dead one, with or without a gateway", () =>
  withWorld({ store: "redis" }, async (world) => {
    expect((await diagnose(world)).findings).toContainEqual(
      expect.objectContaining({ status: "warn", message: expect.stringContaining("appendfsync") }),
    );
    await world.redis.kill();
    expect(await diagnose(world)).toMatchObject({
      code: 1,
      failed: { store: expect.stringContaining("Redis is not connected") },
    });
    await world.gateway.kill();
    expect(await diagnose(world)).toMatchObject({
      code: 3,
      failed: { store: expect.stringContaining("ECONNREFUSED") },
    });
  }),
);

test.concurrent("diagnose sends a request of the real shape, and it and the status name a model that takes no tools", () =>
  withWorld({ config: { agent: { schedule: false } } }, async (world) => {
    world.strayModel = ({ body }) => (body.tools ? { status: 400, message: "gemma3 does not support tools" } : "ready");
    const { code, findings } = await diagnose(world);
    expect([code, findings.filter(({ layer }) => layer === "model")]).toMatchObject([
      0,
      [{ status: "warn", message: expect.stringContaining("cannot use tools") }],
    ]);
    const { messages, tools } = world.strayCalls[0].body;
    expect(messages.map(({ role }) => role)).toEqual(["system", "user", "assistant", "tool", "assistant", "user"]);
    const names = tools.map((tool) => tool.function.name);
    expect([names.includes("work"), names.includes("schedule")]).toEqual([true, false]);
    expect((await world.cli(["status"])).output).toContain("cannot use tools");
  }));
