import { describe, expect, test } from "vitest";
import { BOT_TOKEN, badRequest, update } from "../support/telegram.ts";
import { freePort, serve, until } from "../support/util.ts";
import { sharedWorld, withWorld } from "../support/world.ts";

const verdictOf = async (world) => (await world.api("/v1/status")).body.verdict;
const gauge = async (world) =>
  /^usher_healthy (\d)$/m.exec(await (await fetch(`${world.gateway.url}/metrics`)).text())[1];
const untilProblem = (world, pattern) =>
  until(async () => (await verdictOf(world)).problems.find(({ message }) => pattern.test(message)), `${pattern}`);

/** A model server that refuses its key, on any route. */
const refusing = (status, message) => serve((_, response) => response.json(status, { error: { message } }));

test.concurrent("a wrong bot token and a refused key are named before anyone writes, the same everywhere", async () => {
  const provider = await refusing(401, "Incorrect API key provided");
  const env = { TELEGRAM_BOT_TOKEN: "1:wrong-bot-token", USHER_MODEL_URL: `${provider.url}/v1` };
  await withWorld(
    { env: { ...env, TELEGRAM_WEBHOOK_SECRET: undefined }, config: { notify: "telegram:1" } },
    async (world) => {
      const { code, output } = await world.cli(["status"]);
      expect([code, output]).toEqual([1, expect.stringMatching(/^Not healthy.*TELEGRAM_BOT_TOKEN.*USHER_MODEL_KEY/s)]);
      expect(output).not.toContain("wrong-bot-token");
      expect(await gauge(world)).toBe("0");
      const { verdict } = (await world.api("/v1/diagnose")).body;
      expect(verdict.problems.map(({ layer }) => layer)).toEqual(["channels", "model"]);
      expect(verdict).toEqual(await verdictOf(world));

      const test = await world.cli(["notify", "--test"]);
      expect(test).toEqual({ code: 1, output: expect.stringMatching(/not reached telegram:1: .*TELEGRAM_BOT_TOKEN/) });
      expect(await untilProblem(world, /Nothing can be sent to telegram:1/)).toMatchObject({ status: "fail" });
    },
  ).finally(provider.close);
});

test.concurrent("a fallback that is not running, and alerts that go to the console alone, are warnings", async () => {
  const restricted = await refusing(401, "You have insufficient permissions. Missing scopes: api.model.read");
  const fallbacks = [
    { model: "ollama/qwen3", url: `http://127.0.0.1:${await freePort()}` },
    { model: "compatible/restricted", url: restricted.url },
  ];
  await withWorld({ config: { agent: { fallbacks } } }, async (world) => {
    expect(await verdictOf(world)).toMatchObject({
      healthy: true,
      problems: [
        { status: "warn", message: expect.stringMatching(/ollama\/qwen3.*running/) },
        { status: "warn", message: expect.stringContaining("web:inbox"), fix: expect.stringContaining('"telegram:1"') },
      ],
    });
    expect(world.gateway.output).toContain("Alerts go to web:inbox");
    expect(await world.cli(["notify", "--test"])).toEqual({
      code: 0,
      output: expect.stringMatching(/delivered to web:inbox.*Only the console/s),
    });
  }).finally(restricted.close);
});

describe("with a bot that polls", () => {
  const world = sharedWorld({
    config: { notify: "telegram:1" },
    env: { TELEGRAM_WEBHOOK_SECRET: undefined, TELEGRAM_ALLOW_FROM: "1" },
  });
  const untilHealthy = () => until(async () => (await verdictOf(world)).healthy, "health");

  test("a test alert arrives each time, with no model call", async () => {
    for (const count of [1, 2]) {
      expect(await world.fate((await world.api("/v1/notify/test", {})).body.id)).toBe("notified");
      expect(world.telegram.sentTo(1).filter((text) => text.includes("test alert"))).toHaveLength(count);
    }
    expect([world.strayCalls, await gauge(world)]).toEqual([[], "1"]);
  });

  test("a P1 that could not be delivered is unhealthy until an alert arrives", async () => {
    world.telegram.beforeSend.set(1, () => badRequest("chat not found"));
    await world.api("/v1/events", { type: "site.down", text: "down", priority: "P1", deliver: "direct" });
    await untilProblem(world, /An alert could not be delivered to telegram:1: .*chat not found/);
    expect((await world.cli(["status"])).code).toBe(1);
    world.telegram.beforeSend.delete(1);
    expect(await world.cli(["notify", "--test"])).toEqual({
      code: 0,
      output: "The test alert was delivered to telegram:1.\n",
    });
    await untilHealthy();
  });

  test("a key that is refused in a turn is unhealthy until the model answers", async () => {
    const usual = world.strayModel;
    world.strayModel = () => ({ status: 401 });
    world.telegram.pending.push(update(1, "hello"));
    expect(await untilProblem(world, /refused the key/)).toMatchObject({ status: "fail" });
    world.strayModel = usual;
    expect((await world.api("/v1/diagnose")).body).toMatchObject({ ok: true, verdict: { healthy: true } });
  });

  test("another program that takes the bot's updates is named", async () => {
    const call = (method, body) =>
      fetch(`${world.telegram.url}/bot${BOT_TOKEN}/${method}`, {
        method: "POST",
        headers: { "content-type": "application/json" },
        body: JSON.stringify(body),
      });
    await call("setWebhook", { url: "https://elsewhere.example" });
    world.telegram.pending.push(update(1, "/status"));
    expect(await untilProblem(world, /cannot fetch updates from Telegram: .*Conflict/)).toMatchObject({
      status: "fail",
    });
    await call("deleteWebhook", {});
    world.telegram.pending.push(update(1, "/status"));
    await untilHealthy();
  });

  test("a person who is paired is greeted and counted", async () => {
    world.telegram.pending.push(update(77, "hello"));
    const [code] = /\b[A-Z\d]{8}\b/.exec(await until(() => world.telegram.sentTo(77)[0]));
    expect((await world.api("/v1/pairings", { code })).body.chatId).toBe("telegram:77");
    expect(await until(() => world.telegram.sentTo(77)[1])).toContain("You are let in");
    expect((await world.api("/v1/status")).body.channels.telegram).toBe("long polling, 2 allowed");
  });

  test("usher why shows each tool, and how its call ended", async () => {
    const usual = world.strayModel;
    const tools = [["work", { job: "a" }], ["read_file", { path: "../../etc/passwd" }], ["nonsense"]];
    world.strayModel = ({ results }) => (results.length > 0 ? "Done." : { tools });
    const { id } = (await world.api("/v1/messages", { chatId: "web:why", text: "go" })).body;
    await world.fate(id);
    world.strayModel = usual;
    expect((await world.cli(["why", id])).output).toMatch(
      /tool_called +work: done.*read_file: error, .*workspace.*nonsense: error, There is no tool/s,
    );
  });
});
