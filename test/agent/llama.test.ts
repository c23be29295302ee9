/** What a real gateway sends, put to a real llama.cpp server under the chat templates that it ships. */
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { echo } from "../support/chat.ts";
import { program } from "../support/processes.ts";
import { freePort, never } from "../support/util.ts";
import { found, withWorld } from "../support/world.ts";

const FAMILIES = /mistral|gemma|llama|qwen|deepseek|glm|phi|gpt-oss/i;
/** The start of its name is the project's, and it is no chat model of those families. */
const OTHERS = /rwkv/;
const { LLAMA_MODEL, LLAMA_TEMPLATES } = process.env;
const templates = found.llama
  ? readdirSync(LLAMA_TEMPLATES).filter((name) => FAMILIES.test(name) && !OTHERS.test(name))
  : ["each"];

const work = (...jobs) => ({ tools: jobs.map((job) => ["work", { job }]) });

async function converse(world, model, script) {
  const chat = world.chat({ model });
  await script(chat);
  await chat.settled();
  return chat.calls.at(-1).wire;
}

const correcting = (calls) => async (chat) => {
  await chat.say("book Monday");
  await chat.untilCall(calls);
  await chat.say("no, Friday");
};

/** Each gives the last request of its conversation. */
const CONVERSATIONS = {
  "a plain turn": [echo, (chat) => chat.say("hello")],
  "a correction": [(call) => (call.said.length === 1 ? never : echo(call)), correcting(1)],
  "a tool round": [(call) => (call.results.length === 0 ? work("one", "two") : "done"), (chat) => chat.say("go")],
  "a correction after a tool": [
    (call) =>
      call.results.length === 0 ? { text: "Booking.", ...work("book") } : call.said.length === 1 ? never : echo(call),
    correcting(2),
  ],
  "a report": [
    echo,
    async (chat) => {
      await chat.say("hello");
      await chat.settled();
      await chat.world.fate(await chat.event("deploy.failed", "api is down"));
      await chat.world.fate(await chat.event("deploy.failed", "web is down", { deliver: "direct" }));
      await chat.say("thanks");
    },
  ],
};

async function startLlama(template) {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const args = ["-m", LLAMA_MODEL, "--host", "127.0.0.1", "--port", `${port}`, "-c", "8192", "-np", "1", "--jinja"];
  const isUp = () =>
    fetch(`${url}/health`).then(
      ({ ok }) => ok,
      () => false,
    );
  const server = program(
    found.llama,
    [...args, "--chat-template-file", join(LLAMA_TEMPLATES, template)],
    { env: { LD_LIBRARY_PATH: process.env.LD_LIBRARY_PATH } },
    isUp,
  );
  onTestFinished(() => server.kill());
  await server.start();
  return url;
}

describe.skipIf(!found.llama)("llama.cpp", () => {
  const requests = {};
  beforeAll(() =>
    withWorld({ config: { routing: { queue: { batchMs: 0 } } } }, async (world) => {
      for (const [name, [model, script]] of Object.entries(CONVERSATIONS))
        requests[name] = await converse(world, model, script);
    }),
  );

  /** Returns the server's complaint, if it has one. */
  async function send(url, request) {
    const body = JSON.stringify({ ...request, max_tokens: 1 });
    const response = await fetch(`${url}/v1/chat/completions`, { method: "POST", body });
    const text = await response.text();
    // A small model's one token may not be in the template's format. By then the request has been accepted, and read.
    return response.ok && (!text.includes('{"error"') || text.includes("The model produced output")) ? undefined : text;
  }

  test.for(templates)("accepts every kind of request under %s", { timeout: 300_000 }, async (template) => {
    const url = await startLlama(template);
    const { chat_template_caps: can } = await (await fetch(`${url}/props`)).json();
    for (const [name, request] of Object.entries(requests)) {
      if (can.supports_tool_calls || !name.includes("tool"))
        expect.soft(await send(url, request), name).toBeUndefined();
    }
  });

  test("does refuse two user messages in a row, under Mistral's template", async () => {
    const url = await startLlama(templates.find((name) => name.includes("Nemo")));
    const messages = ["A", "B"].map((content) => ({ role: "user", content }));
    expect(await send(url, { messages })).toContain("alternate");
  });
});
