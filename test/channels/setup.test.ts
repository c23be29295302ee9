/** What an operator is told about a channel's variables. */

import { pino } from "pino";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { loadChannels } from "../../src/channels/index.ts";
import { CODE_MINUTES, Pairings } from "../../src/channels/shared/pairings.ts";
import { People } from "../../src/channels/shared/people.ts";
import { registerWebhook } from "../../src/channels/telegram/connect.ts";
import { Collection } from "../../src/store/collection.ts";
import { openStore } from "../../src/store/open.ts";
import { direct } from "../../src/util/network/network.ts";
import { startTelegram } from "../support/telegram.ts";
import { freePort, gate, scratchDir, until } from "../support/util.ts";
import { TOKEN_WITHOUT_FILES } from "./stand-ins/slack.ts";
import { PNG } from "./suites/contract.ts";
import { PLATFORMS, startPlatforms } from "./world.ts";

const dir = scratchDir();
const log = pino({ level: "silent" });
let store;
let telegram;
let platforms;
const host = { log, network: direct, collection: (name) => new Collection(store, name) };

beforeAll(async () => {
  [store, telegram] = await Promise.all([openStore({ dataDir: dir.path }, log), startTelegram()]);
  host.people = new People(new Pairings(host), { pairing: true });
  platforms = await startPlatforms({ telegram });
});

afterAll(async () => {
  for (const server of [telegram, ...Object.values(platforms)]) server.close();
  await store.close();
  dir.remove();
});

const platformOf = (variable) => variable.split("_")[0].toLowerCase();
const load = async (name, changes = {}) => (await loadChannels({ ...platforms[name].env, ...changes }, host))[1];
const verify = async (name, changes = {}) => (await load(name, changes)).verify(AbortSignal.timeout(30_000));

test("someone else's variable with a platform's prefix sets nothing up", async () => {
  const channels = await loadChannels({ SLACK_WEBHOOK_URL: "x", DISCORD_WEBHOOK: "x", TELEGRAM_CHAT_ID: "1" }, host);
  expect(channels.map(({ name }) => name)).toEqual(["web"]);
});

test.each([
  ...["TELEGRAM_BOT_TOKEN", "SLACK_BOT_TOKEN", "SLACK_SIGNING_SECRET", "DISCORD_BOT_TOKEN", "WHATSAPP_BOT_TOKEN"],
  ...["WHATSAPP_PHONE_NUMBER_ID", "WHATSAPP_APP_SECRET", "WHATSAPP_VERIFY_TOKEN"],
  ...["IMESSAGE_API_URL", "IMESSAGE_PASSWORD", "IMESSAGE_WEBHOOK_SECRET"],
])("a channel without %s says so", (variable) =>
  expect(load(platformOf(variable), { [variable]: undefined })).rejects.toThrow(`"${variable}" is missing`),
);

test.each(PLATFORMS)("%s refuses a handle where an id belongs", (name) => {
  const variable = `${name.toUpperCase()}_ALLOW_FROM`;
  return expect(load(name, { [variable]: "@ada" })).rejects.toThrow(`"${variable}" is not valid`);
});

test("each channel can ask its platform who it is", async () => {
  expect(await Promise.all(PLATFORMS.map((name) => verify(name)))).toEqual([
    "@stand_in_bot",
    "@usher in Stand-in",
    "@usher",
    "+1 555-0100",
    "BlueBubbles 1.9.9",
  ]);
});

test.each([
  ["TELEGRAM_BOT_TOKEN", "1:wrong"],
  ["SLACK_BOT_TOKEN", "xoxb-wrong"],
  ["SLACK_APP_TOKEN", "xapp-wrong"],
  ["DISCORD_BOT_TOKEN", "wrong"],
  ["WHATSAPP_BOT_TOKEN", "wrong"],
  ["WHATSAPP_PHONE_NUMBER_ID", "1"],
  ["IMESSAGE_PASSWORD", "wrong"],
  ["IMESSAGE_WEBHOOK_SECRET", "not-the-one-in-its-webhook"],
])("a wrong %s is named", (variable, value) =>
  expect(verify(platformOf(variable), { [variable]: value })).rejects.toThrow(`check ${variable}`),
);

test.each(PLATFORMS)("when %s cannot be reached, its address is named", async (name) => {
  const variable = `${name.toUpperCase()}_API_URL`;
  await expect(verify(name, { [variable]: `http://127.0.0.1:${await freePort()}` })).rejects.toThrow(variable);
});

const fileFor = (chatId, size = 1) => ({
  ...{ chatId, key: "f".repeat(24), name: "a.txt", mediaType: "text/plain" },
  bytes: new Uint8Array(size),
});
const refusedFor = (reason) => ({ failure: { kind: "permanent", reason: expect.stringContaining(reason) } });

test("a Slack app without the scope for files is told which, by verify and when it sends one", async () => {
  const channel = await load("slack", { SLACK_BOT_TOKEN: TOKEN_WITHOUT_FILES });
  const signal = AbortSignal.timeout(30_000);
  expect(await channel.verify(signal)).toMatch(/^@usher in Stand-in; .*files:write/);
  await expect(channel.sendFile(fileFor("slack:D1"), signal)).rejects.toMatchObject(refusedFor("files:write"));
});

test("a file that Discord refuses is given up, and a missing permission is named", async () => {
  const [channel, signal] = [await load("discord"), AbortSignal.timeout(30_000)];
  platforms.discord.screen.faults.set("discord:1", () => "forbidden");
  await expect(channel.sendFile(fileFor("discord:1"), signal)).rejects.toMatchObject(refusedFor("Attach Files"));
  await expect(channel.sendFile(fileFor("discord:2", 11 << 20), signal)).rejects.toMatchObject(refusedFor("too large"));
});

test("Discord's verify says when the Message Content Intent is off", async ({ onTestFinished }) => {
  const { gateway } = platforms.discord;
  gateway.allowsContent = false;
  onTestFinished(() => void Object.assign(gateway, { allowsContent: true }));
  expect(await verify("discord")).toMatch(/^@usher; the Message Content Intent is off/);
});

test("WhatsApp says which of the two calls that the dashboard leaves out is missing", async ({ onTestFinished }) => {
  const { account } = platforms.whatsapp;
  const before = { ...account };
  onTestFinished(() => void Object.assign(account, before));
  account.apps = undefined;
  expect(await verify("whatsapp")).toMatch(/^\+1 555-0100 .*could not be checked.*whatsapp_business_management/);
  account.apps = ["someone else's app"];
  await expect(verify("whatsapp")).rejects.toThrow("POST /1022901/subscribed_apps");
  account.platform_type = "NOT_APPLICABLE";
  await expect(verify("whatsapp")).rejects.toThrow("POST /1065403/register");
});

test("a Telegram webhook registered by hand is given edits, once it has proved to be ours", async () => {
  const byHand = { url: "https://proxy.example/tg", max_connections: 5, allowed_updates: ["message", "poll"] };
  const warn = vi.fn();
  async function deliver(webhook, ...secrets) {
    telegram.webhook = webhook;
    const env = { ...platforms.telegram.env, TELEGRAM_WEBHOOK_SECRET: "ours" };
    const [, channel] = await loadChannels(env, { ...host, log: { warn, info() {} } });
    for (const secret of secrets) {
      const headers = { "x-telegram-bot-api-secret-token": secret };
      await channel.webhook(new Request("http://127.0.0.1/", { method: "POST", headers, body: "{}" }));
    }
  }
  await deliver(byHand, "theirs");
  await deliver({ ...byHand, certificate: "self-signed" }, "ours", "ours");
  await until(() => warn.mock.calls.length > 0);
  expect([warn.mock.calls, telegram.webhook.certificate]).toEqual([
    [[expect.stringContaining("certificate")]],
    "self-signed",
  ]);

  await deliver(byHand, "ours");
  await until(() => telegram.webhook !== byHand);
  const allowed_updates = ["message", "poll", "edited_message", "callback_query"];
  expect(telegram.webhook).toEqual({ ...byHand, secret_token: "ours", allowed_updates });
  expect(telegram.calls.filter(({ method }) => method === "getWebhookInfo")).toHaveLength(2);
});

test.each([
  ["telegram", "a long screenshot", "image/png", Buffer.concat([PNG, Buffer.from("0000006400002000", "hex")])],
  ["whatsapp", "a photo over 5 MB", "image/png", Buffer.concat([PNG, Buffer.alloc(5_000_000)])],
  ["whatsapp", "a kind of file that it does not list", "text/csv", Buffer.from("a,b")],
])("on %s, %s goes as a document", async (name, _, mediaType, bytes) => {
  const { screen, chatId, message } = platforms[name];
  const chat = { person: 1 };
  message(chat, "this opens WhatsApp's window", { from: 1, files: [] });
  const outgoing = { chatId: chatId(chat), key: "a".repeat(24), name: "a file", mediaType, bytes };
  await (await load(name)).sendFile(outgoing, AbortSignal.timeout(30_000));
  const { file } = screen.repliesIn(outgoing.chatId).at(-1);
  expect([file.name, file.isImage, file.bytes.equals(bytes)]).toEqual(["a file", false, true]);
});

test("a Telegram webhook with no address to register names the variable", async () => {
  const [call, info] = [vi.fn(), vi.fn()];
  await registerWebhook(call, "secret", { log: { info } }, new AbortController().signal);
  expect([call.mock.calls, info.mock.calls]).toEqual([[], [[expect.stringContaining("USHER_PUBLIC_URL")]]]);
});

/** Gives up on a send while BlueBubbles still has it, and hears "already queued". `fault` is how that send ends. */
async function abandonIMessage(number, fault) {
  const [channel, slow, first] = [await load("imessage"), gate(), new AbortController()];
  const { screen, sending } = platforms.imessage;
  const chatId = `imessage:iMessage;-;+${number}`;
  const send = (key = `${number}`, signal = AbortSignal.timeout(30_000)) =>
    channel.send({ chatId, chunk: { text: "hi", plain: "hi" }, key }, signal);
  await send(`an earlier reply with the same words to ${number}`);
  screen.faults.set(chatId, () => slow.opened);
  const abandoned = send(undefined, first.signal);
  await until(() => sending.size > 0);
  first.abort();
  await expect(abandoned).rejects.toThrow();
  await expect(send()).rejects.toMatchObject({
    failure: { kind: "temporary", reason: "BlueBubbles is still sending it" },
  });
  screen.faults.delete(chatId);
  slow.open(fault);
  await until(() => sending.size === 0);
  return { send, count: () => screen.repliesIn(chatId).length - 1 };
}

test("an iMessage send that was already queued counts once it is in the chat, and is not sent again", async () => {
  const { send, count } = await abandonIMessage(1);
  await send();
  expect(count()).toBe(1);
});

test("an iMessage send that was already queued, and that Messages then fails, is a failure", async () => {
  const { send } = await abandonIMessage(2, "gone");
  await expect(send()).rejects.toMatchObject({ failure: { kind: "permanent" } });
});

test("an iMessage send that was already queued, and then came to nothing, is sent again", async () => {
  const { send, count } = await abandonIMessage(3, "timeout");
  expect(count()).toBe(0);
  await send();
  expect(count()).toBe(1);
});

function changeBlueBubbles(changes, onTestFinished) {
  const { settings } = platforms.imessage;
  const before = { ...settings };
  Object.assign(settings, changes);
  onTestFinished(() => Object.assign(settings, before));
  return settings;
}

test("iMessage is sent through the Private API while that is connected, and else by AppleScript", async (context) => {
  const settings = changeBlueBubbles({}, context.onTestFinished);
  const channel = await load("imessage");
  const send = (guid) =>
    channel.send({ chatId: `imessage:${guid}`, chunk: { text: guid }, key: guid }, AbortSignal.timeout(30_000));
  await send("any;-;+4");
  settings.helper_connected = false;
  await expect(send("iMessage;-;+5")).rejects.toThrow("Helper is not connected");
  await send("iMessage;-;+5");
  await expect(send("any;-;+6")).rejects.toThrow("on macOS 26, turn on its Private API");
});

test.for([
  [{ events: ["new-message"] }, "add Message Updates and Message Send Errors to its webhook"],
  [{ helper_connected: false }, "its Private API helper is not connected"],
  [{ private_api: false, os_version: "26.2.0" }, "sends can fail on this macOS without the Private API"],
])("a BlueBubbles server with %o works, and the operator is told what to mend", async ([changes, remark], context) => {
  changeBlueBubbles(changes, context.onTestFinished);
  expect(await verify("imessage")).toBe(`BlueBubbles 1.9.9; ${remark}`);
});

test("a pairing code expires, and its sender can then have another", async ({ onTestFinished }) => {
  const pairings = new Pairings(host);
  const person = { channel: "telegram", sender: "1", name: "Ada" };
  const code = await pairings.request(person);
  expect(await pairings.request(person)).toBeUndefined();

  onTestFinished(() => vi.useRealTimers());
  vi.setSystemTime(Date.now() + CODE_MINUTES * 60_000);
  expect([await pairings.pending(), await pairings.approve(code)]).toEqual([[], undefined]);
  expect(await pairings.request(person)).toMatch(/^\w{8}$/);
});
