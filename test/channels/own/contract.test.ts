/** Channels that a config file imports: the ntfy example, one with a webhook, and one that polls. */
import { resolve } from "node:path";
import { afterEach, describe, expect, test } from "vitest";
import { until } from "../../support/util.ts";
import { found } from "../../support/world.ts";
import { startNtfy } from "../stand-ins/ntfy.ts";
import { startRelay } from "../stand-ins/relay.ts";
import { content, deletions, edits, forwards, sendingFiles } from "../suites/content.ts";
import { contract, failuresIn, groups, receiving, sending } from "../suites/contract.ts";
import { secretsLogged, worldOfPlatforms } from "../world.ts";

const world = worldOfPlatforms({
  store: found.redis ? "redis" : "sqlite",
  standIns: { ntfy: startNtfy, hook: startRelay, poll: startRelay },
  env: { USHER_CONFIG: resolve("test/channels/own/inngest.config.ts") },
  config: { notify: "ntfy:alerts" },
});

const logged = (text, from = 0) => until(() => world.gateway.output.includes(text, from), `"${text}" in the log`);
const alert = (more) =>
  world.api("/v1/events", { type: "deploy.failed", text: "It broke", deliver: "direct", ...more });

afterEach(() => expect(secretsLogged(world)).toEqual([]));

const SUITES = {
  ntfy: [sending, ntfy],
  hook: [contract, groups, content, forwards, edits, deletions, sendingFiles, hook],
  poll: [receiving, groups, deletions, poll],
};

describe.concurrent.each(Object.keys(SUITES))("%s", (name) => {
  for (const suite of SUITES[name]) suite(world, name);
});

function ntfy() {
  test("an alert that names no chat goes to the topic in `notify`", async () => {
    await alert();
    const { text } = await until(() => world.platforms.ntfy.screen.repliesIn("ntfy:alerts")[0]);
    expect(text).toContain("It broke");
  });

  test("the channel has no webhook, and the status says that it only sends", async () => {
    expect((await fetch(`${world.gateway.url}/webhooks/ntfy`, { method: "POST" })).status).toBe(404);
    expect((await world.api("/v1/status")).body.channels.ntfy).toBe("your own, send-only");
  });

  test.each(["語", "😀", "\u0001"])("a long run of %j stays within ntfy's limits in bytes", async (character) => {
    const text = character.repeat(3000);
    const chat = world.chatOn("ntfy", { model: () => text });
    await chat.say("hello");
    expect((await chat.settled()).join("")).toBe(text);
  });

  test.each([
    ["ntfy:v1/account", "topic invalid"],
    ["ntfy:docs", "topic name is not allowed"],
  ])("an alert for %s fails with ntfy's reason", async (chatId, reason) => {
    await alert({ chatId });
    expect(await failuresIn(world, chatId)).toEqual([expect.stringContaining(reason)]);
  });

  test("a token that is refused is named, and the reply waits", async () => {
    const chat = world.chatOn("ntfy");
    chat.failSends((attempt) => attempt === 1 && "unauthorized");
    await chat.say("hello");
    expect(await chat.settled()).toEqual(["report"]);
    await logged("check NTFY_TOKEN");
  });
}

function hook() {
  test("any error from `send` is tried again with the same key, and the next piece has another", async () => {
    const chat = world.chatOn("hook", { model: () => "word ".repeat(1000) });
    chat.failSends((attempt) => attempt === 1 && "broken");
    await chat.say("hello");
    expect(await chat.settled()).toHaveLength(2);
    const keys = chat.platform.keys.filter(({ chatId }) => chatId === chat.id).map(({ key }) => key);
    expect(keys.map((key) => keys.indexOf(key))).toEqual([0, 0, 2]);
    await logged("hook answered 500 to [redacted]");
  });

  test.each([
    [{ sender: undefined }, '"sender" is missing'],
    [{ id: "" }, '"id" is not valid'],
    [{ chat: "two words" }, '"chat" is not valid'],
    [{ text: 7 }, '"text" is not valid'],
    [{ audience: "group" }, '"audience" is not valid'],
    [{ quote: { payload: { text: 7 } } }, '"quote.text" is not valid'],
    [{ forward: { from: "Ann" } }, '"forward.from" is not a known key'],
    [{ editedAt: 1_700_000_000 }, '"editedAt" is not valid: expected milliseconds since 1970'],
    [{ deleted: "yes" }, '"deleted" is not valid'],
    [{ txet: "hello" }, '"txet" is not a known key'],
  ])("`receive` refuses %o, and the log names the field", async (change, problem) => {
    const chat = world.chatOn("hook");
    expect(await chat.platform.deliver(chat.update("hello", change))).toBe(400);
    await logged(JSON.stringify(`The hook channel gave receive a bad message: ${problem}`).slice(1, -1));
    expect(await chat.history()).toEqual([]);
  });

  test("half an emoji in a text, a name or a quote does not reach the model", async () => {
    const chat = world.chatOn("hook", { group: true, model: () => "seen" });
    await chat.say("a\ud83d", { name: "b\ud83d", quote: { text: "c\ud83d" } });
    expect(await chat.settled()).toEqual(["seen"]);
    expect(chat.calls[0].said[0].match(/.\ufffd/g).sort()).toEqual(["a\ufffd", "b\ufffd", "c\ufffd"]);
  });

  test("what a channel calls unreadable is named in the notice, and the text beside it is answered", async () => {
    const chat = world.chatOn("hook", { model: () => "seen" });
    await chat.say("look", { unreadable: "videos", deleted: false });
    expect(await chat.settled()).toEqual([expect.stringMatching(/^I cannot read videos\./), "seen"]);
  });

  test("an edit that overtakes its message stands for it", async () => {
    const chat = world.chatOn("hook");
    const original = chat.update(chat.tagged("Monday"));
    await chat.deliver(chat.platform.edit(original, chat.tagged("Friday")));
    await chat.deliver(original);
    expect(await chat.settled()).toEqual(["re: Friday"]);
  });

  test("a webhook that throws answers 500, and the log has the cause", async () => {
    expect(await world.platforms.hook.deliver({ crash: true })).toBe(500);
    await logged("hook crashed with [redacted]");
  });
}

function poll() {
  test("a `run` that throws is logged and run again", async () => {
    const chat = world.chatOn("poll");
    await chat.deliver({ crash: true });
    await logged("could not run the poll channel, and will try again: poll crashed with [redacted]");
    await chat.say("hello");
    expect(await chat.settled()).toEqual(["re: hello"]);
  });
}

test.skipIf(!found.redis)(
  "while the store is down nothing is acknowledged, and afterwards all is answered",
  async () => {
    const [hooked, polled] = [world.chatOn("hook"), world.chatOn("poll")];
    const hello = hooked.update(hooked.tagged("hello"));
    const logFrom = world.gateway.output.length;
    await world.redis.kill();

    const acknowledged = polled.say("hello");
    expect(await hooked.platform.deliver(hello)).toBe(503);
    await logged("could not run the poll channel", logFrom);
    expect(polled.platform.pending).toHaveLength(1);

    await world.redis.start();
    await acknowledged;
    await hooked.deliver(hello);
    expect([await hooked.settled(), await polled.settled()]).toEqual([["re: hello"], ["re: hello"]]);
  },
);
