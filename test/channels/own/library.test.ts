/** Channels that are given to `createUsher`, and the mistakes that can be made in one. */
import { join } from "node:path";
import { createUsher as createBuiltUsher } from "usher-gateway";
import { expect, onTestFinished, test, vi } from "vitest";
import { createUsher as createWithParts } from "../../../src/app.ts";
import { createUsher, defineChannel, SendError } from "../../../src/index.ts";
import { startProxy } from "../../support/proxy.ts";
import { scratchDir, serve, until } from "../../support/util.ts";
import { startNtfy } from "../stand-ins/ntfy.ts";

const TOKEN = "stand-in-api-token";
const mine = defineChannel({ name: "mine", send: async () => {} });

async function start(config, { env = {}, create = createUsher } = {}) {
  const dir = scratchDir();
  onTestFinished(dir.remove);
  const usher = await create({
    config: { agent: { workspace: join(dir.path, "workspace") }, ...config },
    env: { USHER_DATA_DIR: dir.path, USHER_TOKEN: TOKEN, USHER_ENGINE: "embedded", USHER_LOG_LEVEL: "silent", ...env },
  });
  onTestFinished(() => usher.stop());
  await usher.start();
  const api = async (path, body = undefined) => {
    const init = { headers: { authorization: `Bearer ${TOKEN}` }, ...(body && { method: "POST", body }) };
    return (await usher.fetch(new Request(`http://127.0.0.1${path}`, init))).json();
  };
  const alert = (chatId) =>
    api("/v1/events", JSON.stringify({ type: "x", text: "It broke", deliver: "direct", chatId }));
  return { usher, api, alert };
}

class Pager {
  name = "pager";
  async send() {}
}

test.each([
  ...["telegram", "web", "task", "github", "ping"].map((name) => [
    [{ ...mine, name }],
    `0.name" is not valid: ${name} is taken by Usher itself`,
  ]),
  ...["Mine", "my-chat", "", "a".repeat(33)].map((name) => [
    [{ ...mine, name }],
    '0.name" is not valid: expected up to 32 lower-case letters',
  ]),
  [[mine, mine], '1.name" is not valid: mine is taken by an earlier channel'],
  [[{ send: mine.send }], '0.name" is missing'],
  [[{ name: "mine" }], '0.send" is not valid: expected a function'],
  [[{ ...mine, webhok: mine.send }], '0.webhok" is not a known key'],
  [[{ ...mine, maxChars: 5 }], '0.maxChars" is not valid'],
  [[undefined], '0" is missing'],
  [[new Pager()], '0" is not valid: expected a plain object'],
  [[() => mine], '0" is not valid: expected a plain object'],
])("wrong channels are refused, naming the field (%#)", (channels, problem) =>
  expect(start({ channels })).rejects.toThrow(`"config.channels.${problem}`),
);

test("`notify` and `bySurface` can name a channel only if it is in the config", async () => {
  const [notify, routing] = ["mine:ops", { queue: { bySurface: { mine: "collect" } } }];
  await expect(start({ notify })).rejects.toThrow('"notify" names mine:ops, but the mine channel is not set up');
  await expect(start({ routing })).rejects.toThrow('"config.routing.queue.bySurface.mine" is not a known key');
  await start({ notify, routing, channels: [mine] });
});

async function loadNtfy(env) {
  vi.resetModules();
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  return (await import("../../../examples/ntfy.ts").finally(() => vi.unstubAllEnvs())).ntfy;
}

// The example imports the built package, so to the source its `SendError` is another class.
test.each([
  ["the same copy", createBuiltUsher],
  ["another copy", createUsher],
])("the example sends and gives up, with a SendError from %s of the package", async (_copy, create) => {
  const server = await startNtfy();
  onTestFinished(server.close);
  const { api, alert } = await start({ channels: [await loadNtfy(server.env)] }, { create });
  await Promise.all([alert("ntfy:ops"), alert("ntfy:docs")]);
  await until(() => server.screen.repliesIn("ntfy:ops")[0]?.text.includes("It broke"));
  const { reason } = await until(async () => (await api("/v1/status")).failedDeliveries[0]);
  expect(reason).toMatch(/refused the reply: ntfy answered 400.*not allowed/);
});

test("the example asks for NTFY_URL, and does not take a redirect for success", async () => {
  await expect(loadNtfy({ NTFY_URL: "" })).rejects.toThrow("Set NTFY_URL");
  const server = await startNtfy();
  const front = await serve((_request, response) => response.writeHead(301, { location: server.env.NTFY_URL }).end());
  for (const each of [server, front]) onTestFinished(each.close);
  const { usher } = await start({ channels: [await loadNtfy({ NTFY_URL: front.url })] }, { create: createWithParts });
  await expect(sendWith(usher, "ntfy")).rejects.toThrow("fetch failed (unexpected redirect)");
});

function sendWith(usher, name) {
  const outgoing = { chatId: `${name}:ops`, chunk: { text: "hello" }, key: "key" };
  return usher.parts.channels.get(name).send(outgoing, AbortSignal.timeout(30_000));
}

test("a wait that makes no sense becomes the usual back-off, or an hour", async () => {
  let failure;
  const { usher } = await start(
    { channels: [{ ...mine, send: () => Promise.reject(new SendError(failure)) }] },
    { create: createWithParts },
  );
  const waits = [];
  for (const afterMs of [1500, 0.5, 0, -1, Number.NaN, Date.now()]) {
    failure = { kind: "temporary", reason: "busy", afterMs };
    waits.push(await sendWith(usher, "mine").catch((error) => error.failure.afterMs));
  }
  expect(waits).toEqual([1500, 1, undefined, undefined, undefined, 3_600_000]);
  failure = "gone";
  await expect(sendWith(usher, "mine")).rejects.toThrow("a SendError needs { kind, reason }");
});

test("a `run` that returns has its signal aborted and is run again, until Usher stops", async () => {
  const signals = [];
  const run = async ({ signal }) => signals.push(signal) > 1 && until(() => signal.aborted);
  const { usher } = await start({ channels: [{ ...mine, run }] });
  await until(() => signals.length === 2);
  expect(signals.map(({ aborted }) => aborted)).toEqual([true, false]);
  await usher.stop();
  expect(signals.map(({ aborted }) => aborted)).toEqual([true, true]);
});

test("files are refused from a channel that cannot download them", async () => {
  const files = [{ name: "a.txt", ref: "1" }];
  const webhook = (_request, { receive }) => receive({ chat: 1, id: 1, sender: 1, files });
  const { api } = await start({ channels: [{ ...mine, webhook }] });
  expect((await api("/webhooks/mine", "{}")).error.message).toBe(
    '"files" is not valid: the channel has no "download".',
  );
});

test("a channel's `fetch` goes through the proxy", async () => {
  const [server, proxy] = await Promise.all([startNtfy(), startProxy()]);
  for (const each of [server, proxy]) onTestFinished(each.close);
  const env = { HTTP_PROXY: proxy.url, NO_PROXY: "" };
  const { alert } = await start({ channels: [await loadNtfy(server.env)] }, { env });
  await alert("ntfy:ops");
  await until(() => server.screen.repliesIn("ntfy:ops")[0]);
  expect(proxy.seen).toEqual([`POST ${server.env.NTFY_URL}/`]);
});

test("a chat has the mode that `bySurface` gives its channel", async () => {
  const sent = [];
  const send = async ({ text }) => sent.push(text);
  const run = ({ receive }) => receive({ chat: 1, id: 1, sender: 7, text: "/queue" });
  const routing = { queue: { bySurface: { mine: "followup" } } };
  await start({ routing, channels: [{ ...mine, send, run }] }, { env: { MINE_ALLOW_FROM: "7" } });
  expect(await until(() => sent[0])).toMatch(/^[^.]*followup/);
});
