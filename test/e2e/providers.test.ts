/** Each provider's own wire format, against an independent stand-in. */
import { LLMock } from "@copilotkit/aimock";
import { afterAll, beforeAll, expect, test } from "vitest";
import { withWorld } from "../support/world.ts";

const mock = new LLMock({ port: 0, host: "127.0.0.1" });

beforeAll(async () => {
  const results = ({ messages }) => messages.filter(({ role }) => role === "tool").map(({ content }) => content);
  mock.on({ predicate: (request) => results(request).includes("sweep done") }, { content: "It is swept." });
  mock.on(
    { predicate: (request) => results(request).length === 0 },
    { toolCalls: [{ name: "work", arguments: '{"job":"sweep"}' }] },
  );
  await mock.start();
});
afterAll(() => mock.stop());

test.concurrent.for([
  ["Anthropic, picked by its key", { USHER_MODEL: "", ANTHROPIC_API_KEY: "stand-in-key" }, "/v1/messages"],
  ["OpenAI, picked by its key", { USHER_MODEL: "", OPENAI_API_KEY: "stand-in-key" }, "/v1/responses"],
  ["Ollama", { USHER_MODEL: "ollama/llama3.2" }, "/v1/chat/completions"],
  ["a compatible URL", { USHER_MODEL: "compatible/org/model" }, "/v1/chat/completions"],
])("a tool round trip works on %s", ([what, variables, path]) => {
  const env = { ...variables, USHER_MODEL_URL: what === "a compatible URL" ? `${mock.url}/v1` : mock.url };
  return withWorld({ env, config: { routing: { queue: { batchMs: 0 } } } }, async (world) => {
    const chat = world.chat();
    await chat.say(what);
    expect(await chat.settled()).toEqual(["It is swept."]);
    const requests = mock.getRequests().filter(({ body }) => JSON.stringify(body).includes(what));
    expect(requests.map((request) => request.path)).toEqual([path, path]);
  });
});
