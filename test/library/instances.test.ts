/** What a program that calls `createUsher` can count on. */
import { writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { Inngest } from "inngest";
import { createUsher, defineChannel } from "usher-gateway";
import { afterEach, expect, onTestFinished, test } from "vitest";
import { startModel } from "../support/model.ts";
import { program } from "../support/processes.ts";
import { never } from "../support/util.ts";
import { client, Host, QUICK } from "./support.ts";

const host = new Host();
afterEach(() => host.close());

const MESSAGE = { chatId: "web:me", text: "ping" };

test("two instances in one process share no chats, tokens, models, metrics or channels", async () => {
  const model = await startModel({ respond: ({ body }) => `from ${body.model}` });
  onTestFinished(model.close);
  const start = async (name, channels) => {
    const token = `the-token-of-${name}`;
    const env = { USHER_TOKEN: token, USHER_MODEL: `compatible/${name}`, USHER_MODEL_URL: `${model.url}/v1` };
    const usher = await host.start({ env, config: { routing: QUICK.routing, channels } });
    return { usher, ...client(usher, token) };
  };
  const one = await start("one", [defineChannel({ name: "pager", send: async () => {} })]);
  const two = await start("two", []);

  // They do share the process, and so its stalls.
  const counters = async ({ call }) => (await call("/metrics")).text.match(/^usher_(?!stalls)\w+_total.*/gm);
  const before = await counters(two);
  expect(await one.ask("web:me", "first")).toEqual(["first", "from one"]);
  expect(await counters(two)).toEqual(before);
  expect(await counters(one)).not.toEqual(before);

  expect((await client(two.usher, "the-token-of-one").call("/v1/status")).status).toBe(401);
  const event = { type: "note.made", text: "noted", chatId: "pager:me" };
  expect((await one.call("/v1/events", event)).status).toBe(202);
  expect((await two.call("/v1/events", event)).status).toBe(400);

  await one.usher.stop();
  expect(await two.ask("web:me", "second")).toEqual(["second", "from two"]);
});

test("a data folder is refused to a second instance until the first has stopped", async () => {
  const env = { USHER_DATA_DIR: host.folder() };
  const first = await host.start({ env });
  await expect(host.create({ env })).rejects.toThrow(`is using ${env.USHER_DATA_DIR}; stop it, or set USHER_DATA_DIR`);
  await client(first).ask("web:me", "ping");
  await first.stop();
  expect(await client(await host.start({ env })).history("web:me")).toEqual(["ping", "pong"]);
});

test("messages are taken only between start and stop, and either may be called twice", async () => {
  const usher = await host.create();
  const { call, ask } = client(usher);
  const answers = async () =>
    [await call("/v1/messages", MESSAGE), await call("/readyz")].map(({ status, body }) => [status, body.error.code]);
  expect(await answers()).toEqual(Array(2).fill([503, "not_started"]));
  expect((await call("/v1/status")).status).toBe(200);

  await Promise.all([usher.start(), usher.start()]);
  expect(await ask("web:me", "ping")).toEqual(["ping", "pong"]);

  await Promise.all([usher.stop(), usher.stop()]);
  expect(await answers()).toEqual(Array(2).fill([503, "shutting_down"]));
  await expect(usher.start()).rejects.toThrow("has been stopped");
});

test("an instance shows only what is promised, so logging it gives no token away", async () => {
  expect(Object.keys(await host.create())).toEqual(["functions", "fetch", "start", "stop"]);
});

test("stop frees the data folder of an instance that never started, or is still starting", async () => {
  const env = { USHER_DATA_DIR: host.folder() };
  await (await host.create({ env })).stop();
  const starting = await host.create({ env });
  await Promise.all([starting.start(), starting.stop()]);
  expect(await client(await host.start({ env })).ask("web:me", "ping")).toEqual(["ping", "pong"]);
});

/** Version 3 has the same tag, and an object where version 4 has "dev" or "cloud". */
const VERSION_3 = { [Symbol.toStringTag]: "Inngest.App", id: "old", mode: { type: "dev" } };

test.for([
  ["an unknown option", { port: 3000 }, '"port" is not a known key'],
  ["a path as the config", { config: "inngest.config.ts" }, '"config" is not valid'],
  ["a wrong setting", { config: { routing: { queue: { mode: "fast" } } } }, '"config.routing.queue.mode" is not valid'],
  ["a variable that is no string", { env: { PORT: 3000 } }, '"env.PORT" is not valid'],
  ["a wrong variable", { env: { USHER_ENGINE: "steam" } }, '"USHER_ENGINE" is not valid'],
  ["the class in place of a client", { inngest: Inngest }, '"inngest" is not valid'],
  ["a client of version 3", { inngest: VERSION_3 }, /"inngest" is not valid.*version 4/],
  ["a path as the url", { url: "/usher" }, '"url" is not valid'],
  ["a url with a query", { url: "http://127.0.0.1/usher?a=1" }, '"url" is not valid'],
  ["a server with no url to call", { env: { USHER_ENGINE: "inngest" } }, 'give createUsher a "url"'],
])("%s throws an error that names it", async ([, options, message]) => {
  await expect(host.create(options)).rejects.toThrow(message);
});

test("without `env` it reads process.env as it is at the call", async () => {
  const real = process.env;
  onTestFinished(() => {
    process.env = real;
  });
  await host.create();
  process.env = { USHER_ENGINE: "steam" };
  await expect(createUsher({ config: {} })).rejects.toThrow('"USHER_ENGINE" is not valid');
});

test("it leaves the process as it found it, after a failure too, and lets it end by itself", async () => {
  const model = await startModel({
    respond(call) {
      call.stream("Still thinking about it. ".repeat(20));
      return never;
    },
  });
  onTestFinished(model.close);
  const cwd = host.folder();
  writeFileSync(join(cwd, ".env"), "FROM_THE_FILE=1\n");
  const env = { USHER_LOG_LEVEL: "silent", USHER_MODEL: "compatible/stand-in", USHER_MODEL_URL: `${model.url}/v1` };
  const guest = program(process.execPath, [resolve("test/library/guest.js")], { cwd, env }).spawn();
  onTestFinished(() => guest.kill());
  expect(await guest.exited, guest.output).toBe(0);
  const { before, running, failure, afterFailure, afterStop } = JSON.parse(guest.output);
  expect(failure).toContain("the telegram channel is not set up");
  expect(running).toEqual({ ...before, children: 1 });
  expect([afterFailure, afterStop]).toEqual([before, before]);
});
