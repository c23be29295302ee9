/** What the agent makes of one model's answers and errors. */
import { createOpenAICompatible } from "@ai-sdk/openai-compatible";
import { describe, expect, onTestFinished, test } from "vitest";
import { agentSettings } from "../../src/agent/settings.ts";
import { ERRORS } from "../support/models/errors.ts";
import { never, serve, sleep } from "../support/util.ts";
import { agentWith, KEYS, scopeOf, signal } from "./support.ts";

describe("a request with a photo", () => {
  const photo = {
    earlier: [
      { seq: 1, entry: { kind: "user", text: "look", at: 0, attachments: [{ name: "a.png", ref: "a" }] } },
      { seq: 2, entry: { kind: "answer", text: "nice" } },
    ],
    files: new Map([["a", { type: "image", mediaType: "image/png", bytes: new Uint8Array(4) }]]),
  };
  const hasImage = ({ body }) => JSON.stringify(body.messages).includes("image_url");

  test.each([
    { status: 400 },
    { status: 413 },
    { status: 404, message: "No endpoints support image input" },
    { status: 500, message: "image input is not supported" },
  ])("is made again without it after %j", async (refusal) => {
    const { agent, think, calls } = await agentWith((request) => (hasImage(request) ? refusal : "fine"));
    expect(await think(photo)).toEqual({ type: "answer", text: "fine" });
    expect(calls.map(hasImage)).toEqual([true, false]);
    expect(calls[1].prompt).toMatch(/a\.png.* cannot be read/);
    expect((await agent.modelStatus())[0].lastFailure).toBeNull();
  });

  test("is made again only once, and one without a photo is not", async () => {
    const { think, calls } = await agentWith(() => ({ status: 400 }));
    const failure = { type: "failure", reason: "compatible/m answered with HTTP 400" };
    expect([await think(photo), await think()]).toEqual([failure, failure]);
    expect(calls.map(hasImage)).toEqual([true, false, false]);
  });
});

describe.each([
  ["length", "the model's length limit"],
  ["content_filter", "the provider's content filter"],
])("an answer that ends with %s", (finish, cause) => {
  test("says that it was cut off", async () => {
    const { think } = await agentWith(() => ({ text: "Half an ans", finish }));
    expect(await think()).toEqual({ type: "answer", text: `Half an ans\n\n(This was cut off by ${cause}.)` });
  });

  test("is a failure, and not silence, if it has no text", async () => {
    const { think } = await agentWith(() => ({ text: "", finish }));
    expect(await think({ kind: "events" })).toEqual({ type: "failure", reason: `${cause} left no answer` });
  });
});

test.each([true, false])("with remember: { shared: %s }, that is whether another chat sees a note", async (shared) => {
  const { agent, think, calls } = await agentWith(() => "fine", { remember: { shared } });
  const call = await agent.toolbox.prepare(scopeOf(), { id: "1", name: "remember", input: { note: "likes oolong" } });
  await call.run({ chatId: "web:a", callId: "1", signal });
  await think({ chatId: "web:a" });
  await think({ chatId: "web:b" });
  expect(calls.map(({ prompt }) => prompt.includes("likes oolong"))).toEqual([true, shared]);
});

describe("a provider's own error", () => {
  const SAYS = {
    key: /refused the key in USHER_MODEL_KEY; put a valid one there/,
    credit: /is out of credit; add some/,
    model: /there is no model compatible\/m; check its name/,
    moderation: /refused this request for its content/,
  };
  const of = (...causes) => ERRORS.filter(({ cause }) => causes.includes(cause));

  test.each(of(...Object.keys(SAYS)))("$provider's $status for $cause is named, and not retried", async (error) => {
    const { agent, think, calls } = await agentWith(() => error);
    expect((await think()).reason).toMatch(SAYS[error.cause]);
    expect(calls).toHaveLength(1);
    expect((await agent.modelStatus())[0].coolingUntil === null).toBe(error.cause === "moderation");
  });

  test.each(of("rate", "busy"))("$provider's $status for $cause is taken for one that will pass", async (error) => {
    const { agent, think } = await agentWith(() => ({ ...error, headers: { "retry-after": "60" } }));
    expect((await think()).reason).toContain(`answered with HTTP ${error.status}`);
    expect((await agent.modelStatus())[0]).toMatchObject({ coolingUntil: expect.any(Number), contextTokens: null });
  });

  test.each(of("tools"))(
    "$provider's $status for no tool support leads to an answer without tools, and is said once",
    async (error) => {
      const { agent, think, calls } = await agentWith(({ body }) => (body.tools ? error : "fine"));
      expect(await think()).toEqual({
        type: "answer",
        text: "fine",
        footnote: expect.stringContaining("cannot use tools"),
      });
      expect(await think()).toEqual({ type: "answer", text: "fine" });
      expect(calls.map(({ prompt }) => prompt.includes("You have no tools"))).toEqual([false, true, true]);
      expect((await agent.modelStatus())[0].problems).toHaveLength(1);
    },
  );

  test.each(of("overflow").filter(({ limit }) => limit))(
    "$provider's overflow gives the limit $limit",
    async (error) => {
      const { agent, think } = await agentWith(() => error);
      expect((await think()).reason).toMatch(/too long for compatible\/m; send less/);
      expect((await agent.modelStatus())[0].contextTokens).toBe(error.limit);
    },
  );

  test("an overflow that gives only the excess is not taken to give the limit", async () => {
    const { agent, think } = await agentWith(() =>
      of("overflow").find(({ body }) => /length by/.test(JSON.stringify(body))),
    );
    await think({ current: [{ seq: 2, entry: { kind: "user", text: "word ".repeat(20_000), at: 0 } }] });
    expect((await agent.modelStatus())[0].contextTokens).toBeGreaterThan(1200);
  });

  test.each(of("schema").filter(({ body }) => /tools.1|declarations.1/.test(JSON.stringify(body))))(
    "$provider's refusal of one tool's schema costs only that tool, which is named",
    async (error) => {
      const { agent, think } = await agentWith(({ body }) =>
        body.tools[1].function.name === "list_files" ? error : "fine",
      );
      expect((await think()).text).toBe("fine");
      expect((await agent.modelStatus())[0].problems[0].problem).toMatch(/refused the schema: list_files\.$/);
    },
  );

  test.each([
    [400, { code: "tool_use_failed", failed_generation: 'A "small" context window is 2000 tokens' }, /HTTP 400/],
    [403, { message: "Your input was flagged", metadata: { flagged_input: "my credit balance" } }, /for its content/],
  ])("a %i is not judged by the words that it quotes", async (status, error, reason) => {
    const { agent, think } = await agentWith(() => ({ status, body: { error }, headers: { "retry-after": "60" } }));
    expect((await think()).reason).toMatch(reason);
    expect((await agent.modelStatus())[0].contextTokens).toBeNull();
  });

  test("one in the middle of a stream is read like any other", async () => {
    const { think } = await agentWith(
      (call) => call.comment() ?? of("credit").find(({ provider }) => provider === "openrouter"),
    );
    expect((await think()).reason).toMatch(SAYS.credit);
  });

  test("DeepSeek behind a compatible address gets the reasoning field once it has asked for it", async () => {
    const { think, refused } = await agentWith(() => "fine", {}, { USHER_MODEL: "compatible/deepseek" });
    const earlier = [{ seq: 1, entry: { kind: "answer", text: "from another model" } }];
    expect([(await think({ earlier })).text, (await think({ earlier })).text, refused.length]).toEqual([
      "fine",
      "fine",
      1,
    ]);
  });
});

test.each([
  ["an answer that ran out of length", { text: "", finish: "length" }],
  ["a proxy's error page", { status: 502, message: "<div class=template>", headers: { "retry-after": "60" } }],
])("%s is not blamed on the alert before it", async (_, first) => {
  const { think, calls } = await agentWith(() => (calls.length === 1 ? first : "fine"));
  const earlier = [{ seq: 1, entry: { kind: "report", text: "api is down", at: 0 } }];
  expect(await think({ earlier })).toEqual({ type: "failure", reason: expect.any(String) });
});

test.each([
  ["are sent though the answer begins with the same letters", [], "No"],
  ["are not sent once the person has steered the turn", [{ kind: "user", text: "no, Friday", at: 0 }], undefined],
])("words beside a tool call %s", async (_, steering, earlier) => {
  const { think } = await agentWith(() => "Noted.");
  const entries = [
    { kind: "user", text: "Is Monday free?", at: 0 },
    { kind: "calls", text: "No", calls: [{ id: "1", name: "list_files", input: {} }] },
    { kind: "result", of: 3, index: 0, output: "[Empty]", isError: false },
    ...steering,
  ];
  const current = entries.map((entry, index) => ({ seq: index + 2, entry }));
  expect(await think({ current })).toEqual({ type: "answer", text: "Noted.", earlier });
});

test("comments keep a thinking model's connection alive, and silence does not", async () => {
  async function respond(call) {
    if (call.said[0] !== "hello") return never;
    for (let count = 0; count < 30; count++) await sleep(100, call.comment());
    return "fine";
  }
  const { think } = await agentWith(respond, { stallMs: 2000 });
  const silent = { current: [{ seq: 2, entry: { kind: "user", text: "hush", at: 0 } }] };
  expect(await Promise.all([think(), think(silent)])).toEqual([
    { type: "answer", text: "fine" },
    { type: "failure", reason: "compatible/m sent nothing for 2s" },
  ]);
});

describe("a model's address and key", () => {
  test.each(["", "/", "/v1", "/v1/"])("ANTHROPIC_BASE_URL may end in %j", async (end) => {
    const env = (url) => ({
      ...KEYS,
      USHER_MODEL: undefined,
      USHER_MODEL_URL: undefined,
      ANTHROPIC_BASE_URL: url + end,
    });
    expect((await (await agentWith(() => "fine", {}, env)).think()).text).toBe("fine");
  });

  test.each(["/gateway/v1/messages", "/gateway/messages"])(
    "a base URL with a path finds %s, and remembers it",
    async (path) => {
      const paths = [];
      const server = await serve(({ url }, response) => response.json(paths.push(url) && url === path ? 402 : 404, {}));
      onTestFinished(server.close);
      const env = {
        ...KEYS,
        USHER_MODEL: undefined,
        USHER_MODEL_URL: undefined,
        ANTHROPIC_BASE_URL: `${server.url}/gateway`,
      };
      const { think } = await agentWith(() => never, {}, env);
      await think();
      const first = paths.length;
      expect((await think()).reason).toContain("out of credit");
      expect(paths.slice(first)).toEqual([path]);
    },
  );

  test.each([
    ["GEMINI_API_KEY", "google/"],
    ["GOOGLE_GENERATIVE_AI_API_KEY", "google/"],
    ["OPENROUTER_API_KEY", "openrouter/"],
    ["DEEPSEEK_API_KEY", "deepseek/"],
    ["GROQ_API_KEY", "groq/"],
    ["MISTRAL_API_KEY", "mistral/"],
  ])("%s alone picks a model of %s", async (variable, prefix) => {
    const { agent, think, calls } = await agentWith(
      () => "fine",
      {},
      { USHER_MODEL: undefined, [variable]: "its-key" },
    );
    expect([(await think()).text, calls[0].headers.authorization]).toEqual(["fine", "Bearer its-key"]);
    expect(agent.modelNames[0].startsWith(prefix)).toBe(true);
  });
});

describe("a model object from the AI SDK", () => {
  const noName = { USHER_MODEL: undefined };

  test("is the main model or a fallback", async () => {
    const object = (url, id) => createOpenAICompatible({ name: "mine", baseURL: `${url}/v1` })(id);
    const settings = (url) => ({
      model: object(url, "a"),
      fallbacks: [object(url, "b"), { model: object(url, "c"), contextTokens: 8192 }],
    });
    const { agent, think } = await agentWith(
      ({ body }) => (body.model === "c" ? "fine" : { status: 401 }),
      settings,
      noName,
    );
    expect((await think()).text).toBe("fine");
    expect(await agent.modelStatus()).toMatchObject([
      { name: "mine/a" },
      { name: "mine/b" },
      { name: "mine/c", contextTokens: 8192 },
    ]);
  });

  test.each([
    ["v2", "stop", { inputTokens: 9, outputTokens: 1, cachedInputTokens: 4 }, "AAAA"],
    [
      "v4",
      { unified: "stop" },
      { inputTokens: { total: 9, cacheRead: 4 }, outputTokens: { total: 1 } },
      { type: "data", data: "AAAA" },
    ],
  ])("may have the interface %s", async (specificationVersion, finishReason, usage, data) => {
    const prompts = [];
    const parts = [
      { type: "text-delta", id: "0", delta: "fine" },
      { type: "finish", finishReason, usage },
    ];
    const doStream = async ({ prompt }) => prompts.push(prompt) && { stream: ReadableStream.from(parts) };
    const { think } = await agentWith(
      () => never,
      { model: { specificationVersion, provider: "p.chat", modelId: "m", doStream } },
      noName,
    );
    const current = [
      { seq: 2, entry: { kind: "user", text: "look", at: 0, attachments: [{ name: "a.png", ref: "a" }] } },
    ];
    const files = new Map([["a", { type: "image", mediaType: "image/png", bytes: new Uint8Array(3) }]]);
    const spent = [];
    expect((await think({ current, files }, { spent })).text).toBe("fine");
    expect(spent).toEqual([{ model: "p/m", inputTokens: 9, outputTokens: 1, cacheReadTokens: 4 }]);
    expect(prompts[0][1].content[0]).toEqual({ type: "file", mediaType: "image/png", data });
  });

  test("is refused by name if it is something else", () => {
    expect(() => agentSettings.parse({ fallbacks: [{ model: createOpenAICompatible }] })).toThrow(
      "expected a name such as",
    );
  });
});
