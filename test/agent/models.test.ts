import { expect, onTestFinished, test } from "vitest";
import { loadModels } from "../../src/agent/models/providers.ts";
import { agentSettings } from "../../src/agent/settings.ts";
import { direct } from "../../src/util/network/network.ts";
import { echo } from "../support/chat.ts";
import { never, serve, until } from "../support/util.ts";
import { withWorld } from "../support/world.ts";
import { agentWith } from "./support.ts";

const routing = { queue: { batchMs: 0 } };
const modelsOf = (chat) => chat.calls.map(({ body }) => body.model);
const cooling = async (world) =>
  (await world.api("/v1/status")).body.models.filter((model) => model.coolingUntil).map(({ name }) => name);

test("a compatible/ fallback under another provider's model needs a url of its own", async () => {
  const url = "http://127.0.0.1:1/v1";
  const load = (fallback, env = {}) =>
    loadModels(
      agentSettings.parse({ model: "anthropic/a", fallbacks: [fallback] }),
      {
        ANTHROPIC_API_KEY: "key",
        ...env,
      },
      direct,
    );
  const advice = 'write { model: "compatible/x", url:';
  await expect(load("compatible/x")).rejects.toThrow(advice);
  await expect(load("compatible/x", { USHER_MODEL_URL: url })).rejects.toThrow(advice);
  expect(await load({ model: "compatible/x", url })).toHaveLength(2);
});

test.concurrent("failing models are passed over in order and cool down, our own aborts count against none, and /model switches", () => {
  const failures = {
    "stand-in": { status: 429, headers: { "retry-after": "120" } },
    down: { status: 503 },
    stalls: never,
    locked: { status: 401 },
  };
  const fallbacks = ["down", "stalls", "locked", "good", "spare"].map((name) => `compatible/${name}`);
  return withWorld({ config: { routing, agent: { fallbacks, failoverMs: 3000 } } }, async (world) => {
    const corrected = world.chat({ model: (call) => (call.said.length === 1 ? never : echo(call)) });
    await corrected.say("A");
    await corrected.untilCall();
    await corrected.say("B");
    await corrected.settled();
    expect([modelsOf(corrected), await cooling(world)]).toEqual([["stand-in", "stand-in"], []]);

    const chat = world.chat({
      model(call) {
        if (call.body.model === "stalls") call.stream("Half an ans");
        return failures[call.body.model] ?? echo(call);
      },
    });
    await chat.say("A");
    await chat.settled();
    await chat.say("B");
    expect(await chat.settled()).toEqual(["re: A", "re: B"]);
    expect(modelsOf(chat)).toEqual(["stand-in", "down", "stalls", "locked", "good", "good"]);
    expect(await cooling(world)).toEqual(Object.keys(failures).map((name) => `compatible/${name}`));
    expect(world.gateway.output).toContain("compatible/locked refused the key in USHER_MODEL_KEY");

    expect(await chat.command("/model gpt")).toMatch(
      /not one of.*1\. compatible\/stand-in \(in use\).*6\. compatible\/spare/s,
    );
    expect(await chat.command("/model SPARE")).toBe("This chat now uses compatible/spare.");
    await chat.say("C");
    await chat.settled();
    expect(modelsOf(chat).at(-1)).toBe("spare");
  });
});

test.concurrent("tokens are counted by turn, chat and tier, and past the background budget events come in their own words", () =>
  withWorld({ config: { routing, agent: { backgroundTokensPerDay: 100 } } }, async (world) => {
    const chat = world.chat();
    await chat.say("hello");
    await chat.settled();
    expect(JSON.stringify({ ...chat.calls[0].body }).length).toBeLessThan(6000);
    const [{ id }] = await chat.history();
    expect(await world.timeline(id)).toContainEqual(
      expect.objectContaining({ model: "compatible/stand-in", inputTokens: 100, outputTokens: 10 }),
    );

    await world.fate(await chat.event("note.made", "within budget"));
    await world.fate(await chat.event("note.made", "past it"));
    await chat.say("still there?");
    expect(await chat.settled()).toEqual(["re: hello", "report", "past it", "re: still there?"]);
    expect(await chat.command("/status")).toContain("300 in, 30 out");
    expect((await world.api("/v1/status")).body.usage).toEqual({
      P0: { inputTokens: 200, outputTokens: 20 },
      P2: { inputTokens: 100, outputTokens: 10 },
    });
  }));

test.concurrent("the tokens of a superseded call count where the provider has reported them", async ({
  onTestFinished,
}) => {
  const requests = [];
  const anthropic = await serve(({ body }, response) => {
    requests.push(body);
    const events = [
      { type: "message_start", message: { id: "1", usage: { input_tokens: 70, cache_read_input_tokens: 7 } } },
      { type: "content_block_start", index: 0, content_block: { type: "text", text: "" } },
      { type: "content_block_delta", index: 0, delta: { type: "text_delta", text: "Thinking" } },
    ];
    response.writeHead(200, { "content-type": "text/event-stream" });
    response.write(events.map((event) => `data: ${JSON.stringify(event)}\n\n`).join(""));
  });
  onTestFinished(anthropic.close);
  const env = {
    USHER_MODEL: "anthropic/claude-sonnet-4-6",
    USHER_MODEL_URL: anthropic.url,
    ANTHROPIC_API_KEY: "stand-in-key",
  };
  await withWorld({ env, config: { routing } }, async (world) => {
    const stream = await world.stream("web:a");
    await world.api("/v1/messages", { chatId: "web:a", text: "A" });
    await until(() => stream.text.includes("Thinking"));
    await world.api("/v1/messages", { chatId: "web:a", text: "B" });
    expect(await until(async () => (await world.api("/v1/status")).body.usage.P0)).toEqual({
      inputTokens: 77,
      cacheReadTokens: 7,
      outputTokens: 0,
    });
    expect(requests[0].cache_control).toEqual({ type: "ephemeral" });
  });
});

test("a model whose address has moved is followed there", async () => {
  let movedTo;
  const old = await serve(({ url }, response) => response.writeHead(308, { location: movedTo + url }).end());
  onTestFinished(old.close);
  const env = (url) => {
    movedTo = url;
    return { USHER_MODEL_URL: `${old.url}/v1` };
  };
  const { think } = await agentWith(() => "Here I am.", {}, env);
  expect(await think()).toMatchObject({ text: "Here I am." });
});
