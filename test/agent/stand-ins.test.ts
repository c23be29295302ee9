/** Other tests rely on the stand-in model to refuse bad requests, so each of its rules is tried here. */
import { createAnthropic } from "@ai-sdk/anthropic";
import { createOpenAI } from "@ai-sdk/openai";
import { createOpenAICompatible } from "@ai-sdk/openai-compatible";
import { afterAll, describe, expect, test } from "vitest";
import { startModel, textOf } from "../support/model.ts";
import { ERRORS } from "../support/models/errors.ts";

let respond;
const server = await startModel({ respond: (call) => respond(call) });
const options = { baseURL: `${server.url}/v1`, apiKey: "key" };
afterAll(server.close);

/** Sends a request as it is. Returns "accepted", or the complaint. */
async function verdict(body, path = "chat/completions", answer = "ok") {
  respond = () => answer;
  const headers = { "content-type": "application/json" };
  const response = await fetch(`${server.url}/v1/${path}`, { method: "POST", headers, body: JSON.stringify(body) });
  const text = await response.text();
  return response.ok ? "accepted" : JSON.parse(text).error.message;
}

const user = { role: "user", content: "Hi" };
const system = { role: "system", content: "Be brief." };
const says = (content, more) => ({ role: "assistant", content, ...more });
const call = (id = "abcdefgh1", name = "look", json = "{}") => ({
  id,
  type: "function",
  function: { name, arguments: json },
});
const result = ({ id }) => ({ role: "tool", tool_call_id: id, content: "found" });
const round = (...calls) => [says(null, { tool_calls: calls }), ...calls.map(result)];
const history = (...messages) => ({ messages });
const tool = (parameters, name = "look", more) => ({ type: "function", function: { name, parameters, ...more } });
const object = (properties = {}) => ({ type: "object", properties });
const root = (more) => ({ tools: [tool({ ...object(), ...more })] });
const property = (schema, model = "any") => ({ model, tools: [tool(object({ a: schema }))] });
const many = (length) => ({ tools: Array.from({ length }, (_, index) => tool(object(), `t${index}`)) });
const signed = (thought_signature) => ({ ...call(), extra_content: { google: { thought_signature } } });
const answered = (model, more) => ({ model, ...history(user, says("Yes", more), user) });

// biome-ignore format: one case a line
test.each([
  ["accepted", { ...history(system, user, ...round(call()), ...round(call("abcdefgh2")), says("Yes"), user), ...many(128) }],
  ["accepted", history({ role: "user", content: "😀 and a written \\ud83d" })],
  ["accepted", property({ type: ["array", "null"], items: {} })],
  ["accepted", root({ $defs: { id: { type: "string" } }, properties: { a: { $ref: "#/$defs/id" } } })],
  ["accepted", answered("deepseek", { reasoning_content: " " })],
  ["accepted", { model: "gemini", ...history(user, ...round(signed("skip_thought_signature_validator"))) }],
  ["must be the first", history(system, system, user)],
  ["must be the user's", history(says("Yes"), user)],
  ["must not be the assistant's", history(user, says("Yes"))],
  ["must alternate", history(user, user)],
  ["must alternate", history(user, says("Yes"), ...round(call()))],
  ["must not follow a tool result", history(user, ...round(call()), user)],
  ["answers no call", history(user, result(call()))],
  ["has no result", history(user, round(call())[0], user)],
  ["plain and unique", history(user, ...round(call()), ...round(call()))],
  ["nine letters", history(user, ...round(call("call_0")))],
  ["single tool calls", history(user, ...round(call(), call("abcdefgh2")))],
  ["called tool's name", history(user, ...round(call(undefined, "odd name")))],
  ["JSON object", history(user, ...round(call(undefined, undefined, '"text"')))],
  ["message is empty", history(user, says(" "), user)],
  ["part is empty", history({ role: "user", content: [{ type: "text", text: "" }] })],
  ["cannot hold file", history({ role: "user", content: [{ type: "file" }] })],
  ["role developer", history({ ...system, role: "developer" }, user)],
  ["Unicode", history({ role: "user", content: "\ud83d" })],
  ["<|channel|>", history(user, says("<|channel|>final<|message|>Yes"), user)],
  ["tool_calls must not be empty", answered("any", { tool_calls: [] })],
  ["field store", { store: false }],
  ["field stream_options", { model: "mistral", stream_options: {} }],
  ["field extra_content", history(user, ...round(signed("x")))],
  ["field reasoning_content", answered("groq", { reasoning_content: "Hm" })],
  ["field reasoning_content", answered("mistral", { reasoning_content: "Hm" })],
  ["did not write", answered("any", { reasoning_content: "Hm" })],
  ["did not write", answered("groq", { reasoning: "Hm" })],
  ["must be passed back", answered("deepseek")],
  ["must be passed back", answered("deepseek", { reasoning_content: "" })],
  ["must be passed back", answered("openrouter", { reasoning: "Hm" })],
  ["missing a thought_signature", { model: "gemini", ...history(user, ...round(call())) }],
  ["needs tools", { tool_choice: "auto" }],
  ["1 to 128", many(0)],
  ["1 to 128", many(129)],
  ["names must be unique", { tools: [tool(object()), tool(object())] }],
  ["name is invalid", { tools: [tool(object(), "a.b")] }],
  ["name is invalid", { tools: [tool(object(), "1st")] }],
  ["a strict object", { tools: [tool(object(), "look", { strict: true })] }],
  ["must be an object", root({ type: "string" })],
  ["top level", root({ anyOf: [object()] })],
  ["missing properties", root({ properties: undefined })],
  ["must be an object", property(true)],
  ["unrecognized type", property({ type: "int" })],
  ["missing items", property({ anyOf: [{ type: "array", prefixItems: [{}] }] })],
  ["one schema", property({ type: "array", items: [{}] })],
  ["enum must not be empty", property({ enum: [] })],
  ["must be a list", property({ required: true })],
  ["must be a number", property({ exclusiveMinimum: true })],
  ["repetitions", property({ minLength: 2001 })],
  ["cannot resolve", property({ $ref: "#/$defs/gone" })],
  ["invalid pattern", property({ pattern: "^(a$" })],
  ['Unknown name "const"', property({ const: "a" }, "gemini")],
  ["accepted", property({ anyOf: [{ type: "string" }, { type: "number" }] }, "gemini")],
  ["alongside any_of", property({ anyOf: [{ type: "string" }, { type: "number" }], description: "An id" }, "gemini")],
  ["must not be a list", property({ type: ["string", "null"] }, "gemini")],
  ["only allowed for strings", property({ type: "integer", enum: [1] }, "gemini")],
  ["not defined", property({ ...object(), required: ["b"] }, "gemini")],
])("chat completions, case %#: %s", async (expected, body) => {
  expect(await verdict({ model: "any", messages: [user], ...body })).toContain(expected);
});

/** Makes one call through a real SDK. Returns the stream's parts, and the call as `respond` saw it. */
async function ask(model, prompt, script) {
  let seen;
  respond = (call) => {
    seen = call;
    return script(call);
  };
  const { stream } = await model.doStream({
    prompt,
    tools: [{ type: "function", name: "look", inputSchema: object() }],
    includeRawChunks: true,
    providerOptions: { openai: { store: false }, anthropic: { cacheControl: { type: "ephemeral" } } },
  });
  const parts = [];
  for await (const part of stream) parts.push(part);
  const of = (type) => parts.filter((part) => part.type === type);
  const joined = (type) =>
    of(type)
      .map(({ delta }) => delta)
      .join("");
  expect(of("error")).toEqual([]);
  return { parts, seen, of, joined };
}

/** The assistant's message and its tool results, with all that the SDK reported of them. */
function replayOf({ parts, of }) {
  const content = [];
  for (const { type, delta, providerMetadata, toolCallId, toolName } of parts) {
    const [kind, stage] = type.split("-");
    if (type === "tool-call") content.push({ type, toolCallId, toolName, input: {} });
    else if (kind !== "text" && kind !== "reasoning") continue;
    else if (stage === "start") content.push({ type: kind, text: "" });
    else if (delta) content.at(-1).text += delta;
    if (providerMetadata) content.at(-1).providerOptions = providerMetadata;
  }
  const output = { type: "text", value: "found" };
  const results = of("tool-call").map(({ toolCallId }) => ({ type: "tool-result", toolCallId, output }));
  return [
    { role: "assistant", content },
    { role: "tool", content: results },
  ];
}

const OPENING = [system, { role: "user", content: [{ type: "text", text: "Hi" }] }];
const THINKS = { reasoning: "Let me see.", text: "Looking.", tools: [["look"], ["look"]] };
const compatible = createOpenAICompatible({ name: "google", ...options });
const claude = createAnthropic(options)("claude-sonnet-4-6");
const gpt = createOpenAI(options)("gpt-5.4");

/** Plays tool rounds through the SDK, and returns the request that follows them, which was accepted. */
async function requestAfter(model, rounds = 1, adapt = (messages) => messages) {
  const prompt = [...OPENING];
  for (let done = 0; done < rounds; done++) {
    const answer = await ask(model, prompt, () => THINKS);
    prompt.push(...adapt(replayOf(answer), answer));
  }
  const { wire, body } = (await ask(model, prompt, () => "Done.")).seen;
  expect(body.messages.slice(0, 5).map((message) => `${message.role}: ${textOf(message)}`)).toEqual([
    "system: Be brief.",
    "user: Hi",
    "assistant: Looking.",
    "tool: found",
    "tool: found",
  ]);
  expect([body.tools[0].function.name, body.messages[2].tool_calls[1].function.name]).toEqual(["look", "look"]);
  return wire;
}

/** Each case is the expected verdict and a change to make to a copy of the request. */
async function expectVerdicts(wire, path, cases) {
  for (const [expected, change] of cases) {
    const copy = structuredClone(wire);
    change(copy);
    expect(await verdict(copy, path), String(change)).toContain(expected);
  }
}

const set = Object.assign;

describe.each([
  ...["local", "deepseek", "groq", "mistral", "openrouter"].map((name) => [name, compatible(name)]),
  ["anthropic", claude],
  ["responses", gpt],
])("the SDK reads the stream of %s", (_, model) => {
  test("with reasoning, text, calls and usage", async () => {
    const usage = { input: 50, output: 5, cached: 30 };
    const { of, joined } = await ask(model, OPENING, () => ({ ...THINKS, tools: [["look", { a: 1 }]], usage }));
    expect([joined("reasoning-delta"), joined("text-delta")]).toEqual(["Let me see.", "Looking."]);
    expect(of("tool-call")).toMatchObject([{ toolName: "look", input: '{"a":1}' }]);
    expect(of("finish")[0]).toMatchObject({
      finishReason: { unified: "tool-calls" },
      usage: { inputTokens: { total: 50, cacheRead: 30 }, outputTokens: { total: 5 } },
    });
  });

  test("with a comment, early text and a length limit", async () => {
    const { of, joined } = await ask(model, OPENING, (call) => {
      call.comment();
      call.stream("So ");
      return { text: ["far.", "And"], finish: "length" };
    });
    expect(joined("text-delta")).toBe("So far.And");
    expect(of("text-start")).toHaveLength(model === claude || model === gpt ? 2 : 1);
    expect(of("finish")[0]).toMatchObject({
      finishReason: { unified: "length" },
      usage: { inputTokens: { total: 100 } },
    });
  });
});

test("an exact error reaches the SDK", async () => {
  const { status, body } = ERRORS.find(({ provider, cause }) => provider === "google" && cause === "key");
  await expect(ask(compatible("gemini"), OPENING, () => ({ status, body }))).rejects.toMatchObject({
    statusCode: 400,
    responseBody: JSON.stringify(body),
  });
});

test("DeepSeek wants its own reasoning back", async () => {
  const withPlainIds = (messages) => JSON.parse(JSON.stringify(messages).replaceAll("call_", "abcdefgh"));
  await expectVerdicts(await requestAfter(compatible("deepseek"), 1, withPlainIds), undefined, [
    ["must be passed back", ({ messages }) => set(messages[2], { reasoning_content: " " })],
    ["did not write", ({ messages }) => set(messages[2], { reasoning_content: "Let me" })],
    ["did not write", (wire) => set(wire, { model: "deepseek-other" })],
  ]);
  await requestAfter(compatible("thinker"), 1, withPlainIds);
});

test("Gemini wants its own signature back", async () => {
  const sign = (thought_signature) => (wire) =>
    set(wire.messages[2].tool_calls[0].extra_content.google, { thought_signature });
  await expectVerdicts(await requestAfter(compatible("gemini")), undefined, [
    ["missing a thought_signature", sign("skip_thought_signature_validator")],
    ["Corrupted", sign("other")],
    ["Corrupted", (wire) => set(wire, { model: "gemini-other" })],
  ]);
});

test("OpenRouter wants its reasoning details back, joined", async () => {
  let fragments;
  const wire = await requestAfter(compatible("openrouter"), 1, ([message, results], { of }) => {
    fragments = of("raw").flatMap(({ rawValue }) => rawValue.choices[0].delta.reasoning_details ?? []);
    const reasoning_details = [{ ...fragments.at(-1), text: fragments.map(({ text }) => text ?? "").join("") }];
    return [{ ...message, providerOptions: { openaiCompatible: { reasoning_details } } }, results];
  });
  await expectVerdicts(wire, undefined, [
    ["Invalid `signature`", ({ messages }) => set(messages[2], { reasoning_details: fragments })],
    ["passed back", ({ messages }) => set(messages[2], { reasoning_details: [], reasoning_content: undefined })],
    ["different conversation", ({ messages }) => set(messages[0], { content: "Be long." })],
  ]);
});

test("Anthropic binds thinking to what came before it", async () => {
  const wire = await requestAfter(claude, 3);
  const mark = { cache_control: { type: "ephemeral" } };
  const dropBlock = { thinking: { block_binding: { prefix_mismatch_behavior: "drop_block" } } };
  const dropThinking = ({ messages }, ...numbers) => numbers.map((number) => messages[number].content.shift());
  await expectVerdicts(wire, "messages", [
    ["accepted", ({ system, tools }) => [set(system[0], mark), set(tools[0], mark)]],
    ["accepted", (wire) => [set(wire, { system: "Be long." }), dropThinking(wire, 1, 3, 5)]],
    ["accepted", (wire) => set(wire, { system: "Be long." }, dropBlock)],
    ["accepted", (wire) => [wire.messages[6].content.push({ type: "text", text: "Hi" }), dropThinking(wire, 1)]],
    ["different conversation", (wire) => [wire.messages.push(user), dropThinking(wire, 3)]],
    ["different conversation", (wire) => set(wire, { system: "Be long." })],
    ["different conversation", ({ tools }) => set(tools[0], { description: "New" })],
    ["different conversation", ({ messages }) => set(messages[2].content[0], { content: "cut" })],
    ["passed back", (wire) => dropThinking(wire, 5)],
    ["Invalid `signature`", ({ messages }) => set(messages[1].content[0], { thinking: "Other" })],
    ["Invalid `signature`", (wire) => set(wire, { model: "claude-other" })],
    ["maximum of 4", ({ messages }) => [0, 2, 4, 6].map((number) => set(messages[number].content[0], mark))],
    ["cannot have cache_control", ({ messages }) => set(messages[1].content[0], mark)],
    ["non-whitespace", ({ messages }) => set(messages[1].content[1], { text: " " })],
    ["must come first", ({ messages }) => messages[6].content.unshift({ type: "text", text: "Hi" })],
    ["has no result", ({ messages }) => messages[6].content.pop()],
    ["accepted", (wire) => set(wire, { max_tokens: 0 })],
    ["max_tokens", (wire) => delete wire.max_tokens],
    ["field store", (wire) => set(wire, { store: false })],
    ["top level", ({ tools }) => set(tools[0].input_schema, { oneOf: [] })],
  ]);

  await verdict(wire, "messages", { status: 400, message: "Invalid `signature` in `thinking` block" });
  await expectVerdicts(wire, "messages", [["accepted", (wire) => dropThinking(wire, 1, 3, 5)]]);
});

test("Responses wants encrypted reasoning and phases back, and keeps no items", async () => {
  const wire = await requestAfter(gpt);
  expect(wire.input.slice(2, 4)).toMatchObject([{ type: "reasoning" }, { phase: "commentary" }]);
  const dropIds = ({ input }) => input.map((item) => delete item.id);
  await expectVerdicts(wire, "responses", [
    ["accepted", dropIds],
    ["not persisted", ({ input }) => delete input[2].encrypted_content],
    ["not persisted", ({ input }) => input.push({ type: "item_reference", id: "msg_1" })],
    ["could not be verified", ({ input }) => set(input[2], { encrypted_content: "other" })],
    ["could not be verified", (wire) => set(wire, { model: "gpt-other" })],
    ["Duplicate", ({ input }) => input.splice(2, 0, input[2])],
    ["required following item", ({ input }) => input.splice(3, 0, user)],
    ["required 'reasoning' item", ({ input }) => input.splice(2, 1)],
    ["reasoning item must be passed back", (wire) => [dropIds(wire), wire.input.splice(2, 1)]],
    ["phase commentary", ({ input }) => delete input[3].phase],
    ["has no result", ({ input }) => input.pop()],
    ["field messages", (wire) => set(wire, { messages: [] })],
    ["missing items", ({ tools }) => set(tools[0], { parameters: object({ a: { type: "array" } }) })],
  ]);
});

test("Anthropic alone refuses an odd name for an argument", async () => {
  const tools = [{ name: "look", input_schema: object({ "ids[]": { type: "string" } }) }];
  const body = JSON.stringify({ model: "claude", max_tokens: 1, stream: true, messages: [user], tools });
  const headers = { "content-type": "application/json" };
  const response = await fetch(`${server.url}/v1/messages`, { method: "POST", headers, body });
  expect([response.status, await response.text()]).toEqual([400, expect.stringContaining("property key")]);
});
