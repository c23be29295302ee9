/** examples/in-your-app.ts, on the real Inngest server. */
import { resolve } from "node:path";
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { echo } from "../support/chat.ts";
import { Stage } from "../support/stage.ts";
import { gate, never, until } from "../support/util.ts";
import { found } from "../support/world.ts";

describe.skipIf(!found.inngest)("Usher in an app with another id", () => {
  const world = new Stage({
    engine: "inngest",
    inngestBin: found.inngest,
    entry: resolve("test/library/run-example.js"),
    config: {
      routing: { queue: { batchMs: 0, debounceMs: 0 } },
      heartbeat: { builtIn: false, checks: [{ id: "backup", kind: "deadman", withinMs: 3_600_000 }] },
    },
  });
  let origin;
  let restarted = Promise.resolve();

  beforeAll(async () => {
    await world.start();
    origin = world.gateway.url;
    world.gateway.url = `${origin}/usher`;
    expect((await fetch(`${origin}/api/inngest`, { method: "PUT" })).status).toBe(200);
  });
  // One test ends the app. It is started again only if another test follows.
  beforeEach(async () => {
    restarted ??= world.gateway.start();
    await restarted;
  });
  afterAll(() => world.stop());

  async function post(path, body) {
    const request = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
    return (await fetch(`${world.inngest.url}${path}`, request)).json();
  }

  /** A chat whose first turn is under way, and never ends by itself. */
  async function busyChat() {
    const chat = world.chat({ model: (call) => (chat.calls.length === 1 ? never : echo(call)) });
    await chat.say("A");
    const call = await chat.untilCall();
    const [{ id }] = await chat.history();
    const { runId } = await until(async () => (await world.timeline(id)).find((entry) => entry.runId));
    return { chat, call, runId };
  }

  test.concurrent("the app's own route and function still work", async () => {
    expect(await (await fetch(origin)).text()).toBe("The shop");
    await post("/e/key", { name: "shop/payment.failed", data: { orderId: 17 } });
    const call = await until(() => world.strayCalls[0]);
    expect(call.prompt).toContain("The payment for order 17 failed.");
  });

  test.concurrent("a correction supersedes the turn", async () => {
    const { chat, call } = await busyChat();
    await chat.say("B");
    await call.closed;
    expect(await chat.settled()).toEqual(["re: A + B"]);
  });

  test.concurrent("the dashboard's cancel stops the turn, and the chat goes on", async () => {
    const { chat, call, runId } = await busyChat();
    await until(
      async () => (await post("/v0/gql", { query: `mutation { cancelRun(runID: "${runId}") { id } }` })).data,
    );
    await call.closed;
    await chat.say("B");
    expect(await chat.fates()).toEqual(["stopped", "answered"]);
  });

  test.concurrent("a check runs", async () => {
    await world.api("/v1/heartbeat", {});
    const summary = await until(async () => (await world.api("/v1/status")).body.checks[0].summary);
    expect(summary).toContain("there has been no ping yet");
  });

  test("on SIGTERM a running turn is finished, and the process ends by itself", async () => {
    const slow = gate();
    const chat = world.chat({ model: (call) => slow.opened.then(() => echo(call)) });
    await world.stream(chat.id);
    await chat.say("last");
    await chat.untilCall();
    const exited = world.gateway.kill("SIGTERM");
    await until(async () => (await world.api("/readyz")).status === 503);
    slow.open();
    const code = await exited;
    restarted = undefined;
    expect([code, chat.replies]).toEqual([0, ["re: last"]]);
  });
});
