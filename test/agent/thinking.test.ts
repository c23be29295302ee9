/** The agent alone, with no gateway, against a stand-in model. */

import { pino } from "pino";
import { describe, expect, onTestFinished, test } from "vitest";
import { createAgent } from "../../src/agent/create.ts";
import { agentSettings } from "../../src/agent/settings.ts";
import { openStore } from "../../src/store/open.ts";
import { direct } from "../../src/util/network.ts";
import { scratchDir, serve } from "../support/util.ts";

const log = pino({ level: "silent" });
const { signal } = new AbortController();

/** `respond` gets the request's text, and returns `{ status, message }` or `{ content, finish }`. */
async function agentWith(respond, settings = {}) {
  const requests = [];
  const server = await serve(({ body }, response) => {
    requests.push(JSON.stringify(body.messages));
    const { status, message = "no", content = "fine", finish = "stop" } = respond(requests.at(-1));
    if (status) return response.json(status, { error: { message } });
    response.writeHead(200, { "content-type": "text/event-stream" });
    response.end(`data: ${JSON.stringify({ choices: [{ delta: { content }, finish_reason: finish }] })}\n\n`);
  });
  const dir = scratchDir();
  const store = await openStore({ dataDir: dir.path }, log);
  onTestFinished(async () => {
    server.close();
    await store.close();
    dir.remove();
  });
  const { agent } = await createAgent({
    config: { agent: agentSettings.parse(settings), timeZone: "UTC" },
    env: { USHER_MODEL: "compatible/m", USHER_MODEL_URL: server.url },
    cwd: dir.path,
    dataDir: dir.path,
    store,
    network: direct,
    redact: (text) => text,
    log,
  });
  const current = [{ seq: 2, entry: { kind: "user", text: "hello" } }];
  const think = (view = {}) =>
    agent.think(
      { role: "person", chatId: "web:a", model: null, earlier: [], current, events: [], ...view },
      { signal, spent: [] },
    );
  return { agent, think, requests };
}

describe("a request with a photo", () => {
  const photo = {
    earlier: [{ seq: 1, entry: { kind: "user", text: "look", attachments: [{ name: "a.png", ref: "a" }] } }],
    files: new Map([["a", { type: "image", mediaType: "image/png", bytes: new Uint8Array(4) }]]),
  };
  const hasImage = (request) => request.includes("image_url");

  test.each([
    { status: 400 },
    { status: 413 },
    { status: 404, message: "No endpoints support image input" },
    { status: 500, message: "image input is not supported" },
  ])("is made again without it after %j", async (refusal) => {
    const { agent, think, requests } = await agentWith((request) => (hasImage(request) ? refusal : {}));
    expect(await think(photo)).toEqual({ type: "answer", text: "fine" });
    expect(requests.map(hasImage)).toEqual([true, false]);
    expect(requests[1]).toMatch(/a\.png.* cannot be read/);
    expect(agent.chain.status()[0].lastFailure).toBeNull();
  });

  test("is made again only once, and one without a photo is not", async () => {
    const { think, requests } = await agentWith(() => ({ status: 400 }));
    const failure = { type: "failure", reason: "compatible/m answered with HTTP 400" };
    expect([await think(photo), await think()]).toEqual([failure, failure]);
    expect(requests.map(hasImage)).toEqual([true, false, false]);
  });
});

describe.each([
  ["length", "the model's length limit"],
  ["content_filter", "the provider's content filter"],
])("an answer that ends with %s", (finish, cause) => {
  test("says that it was cut off", async () => {
    const { think } = await agentWith(() => ({ content: "Half an ans", finish }));
    expect(await think()).toEqual({ type: "answer", text: `Half an ans\n\n(This was cut off by ${cause}.)` });
  });

  test("is a failure, and not silence, if it has no text", async () => {
    const { think } = await agentWith(() => ({ content: "", finish }));
    expect(await think({ role: "events" })).toEqual({ type: "failure", reason: `${cause} left no answer` });
  });
});

test.each([true, false])("with remember: { shared: %s }, that is whether another chat sees a note", async (shared) => {
  const { agent, think, requests } = await agentWith(() => ({}), { remember: { shared } });
  const call = await agent.toolbox.prepare("person", { id: "1", name: "remember", input: { note: "likes oolong" } });
  await call.run({ chatId: "web:a", callId: "1", signal });
  await think({ chatId: "web:a" });
  await think({ chatId: "web:b" });
  expect(requests.map((request) => request.includes("likes oolong"))).toEqual([true, shared]);
});
