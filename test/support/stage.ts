/** A real gateway process with a real store and engine, between a stand-in Telegram and a stand-in model. */
import assert from "node:assert";
import { resolve } from "node:path";
import { Chat, describeCall, echo, TAG } from "./chat.ts";
import { startModel } from "./model.ts";
import { cli, DEV, startInngest, startRedis, usher } from "./processes.ts";
import { BOT_TOKEN, startTelegram, WEBHOOK_SECRET } from "./telegram.ts";
import { freePort, scratchDir, until } from "./util.ts";

export const TOKEN = "stand-in-api-token";

const ALLOWED_USERS = 500;

/** It needs no test runner, so the benchmark and the chaos run use it too. */
export class Stage {
  chats = new Map();
  /** Model calls that belong to no chat of a test's. */
  strayCalls = [];
  strayModel = echo;
  gateways = [];

  /** `launch` has the gateway launch Inngest itself, instead of joining one that the test controls. */
  constructor({
    store = "sqlite",
    engine = "embedded",
    launch = false,
    config = {},
    env = {},
    inngestBin,
    inngestFlags = [],
    entry,
  } = {}) {
    this.options = { store, engine, launch, config, env, inngestBin, inngestFlags, entry };
  }

  async start() {
    const { store, engine, launch, config, env, inngestBin, inngestFlags } = this.options;
    this.dir = scratchDir();
    [this.telegram, this.model, this.redis, this.inngest] = await Promise.all([
      startTelegram(),
      startModel({
        respond: (call) => this.#respond(describeCall(call)),
        useTool: (call) => this.#useTool(call),
        hear: (words) => this.#hear(words),
      }),
      store === "redis" ? startRedis(this.dir.path) : undefined,
      engine === "inngest" && !launch ? startInngest(inngestBin, this.dir.path, [...DEV, ...inngestFlags]) : undefined,
    ]);
    this.env = {
      USHER_TOKEN: TOKEN,
      USHER_ENGINE: engine,
      USHER_CONFIG: resolve("test/support/inngest.config.ts"),
      USHER_MODEL: "compatible/stand-in",
      USHER_MODEL_URL: `${this.model.url}/v1`,
      USHER_TRANSCRIBE_MODEL: "compatible/whisper",
      USHER_TRANSCRIBE_URL: `${this.model.url}/v1`,
      REDIS_URL: this.redis?.url,
      INNGEST_DEV: this.inngest?.url,
      INNGEST_BIN: launch ? inngestBin : undefined,
      TELEGRAM_BOT_TOKEN: BOT_TOKEN,
      TELEGRAM_WEBHOOK_SECRET: WEBHOOK_SECRET,
      TELEGRAM_ALLOW_FROM: Array.from({ length: ALLOWED_USERS }, (_, index) => index + 1).join(","),
      TELEGRAM_API_URL: this.telegram.url,
      TEST_CONFIG: JSON.stringify(config),
      TEST_TOOL_URL: `${this.model.url}/tool`,
      ...(typeof env === "function" ? await env(this) : env),
    };
    this.gateway = await this.addGateway();
    return this;
  }

  async addGateway() {
    const port = await freePort();
    const gateway = Object.assign(usher(this.dir.path, { ...this.env, PORT: String(port) }, this.options.entry), {
      url: `http://127.0.0.1:${port}`,
    });
    this.gateways.push(gateway);
    await gateway.start();
    return gateway;
  }

  async stop() {
    await Promise.all([...this.gateways, this.redis, this.inngest].map((child) => child?.kill()));
    this.telegram?.close();
    this.model?.close();
    this.dir?.remove();
    assert.deepEqual(this.model?.refused ?? [], []);
  }

  chat({ group = false, ...behaviour } = {}) {
    const chat = Object.assign(new Chat(this, this.chats.size + 1, group), behaviour);
    this.chats.set(chat.number, chat);
    return chat;
  }

  #respond(call) {
    const chat = this.chats.get(Number(TAG.exec(JSON.stringify(call.body.messages))?.[1]));
    (chat?.calls ?? this.strayCalls).push(call);
    return chat ? chat.model(call) : this.strayModel(call);
  }

  #hear(words) {
    const chat = this.chats.get(Number(TAG.exec(words)?.[1]));
    chat?.recordings.push(words);
    return chat?.hear(words) ?? words;
  }

  #useTool(call) {
    const chat = [...this.chats.values()].find(({ id }) => id === call.body.chatId);
    chat?.jobs.push(Object.assign(call, call.body));
    return chat ? chat.tool(call) : "done";
  }

  webhook(body, { secret = WEBHOOK_SECRET, gateway = this.gateway } = {}) {
    return fetch(`${gateway.url}/webhooks/telegram`, {
      method: "POST",
      headers: { "content-type": "application/json", "x-telegram-bot-api-secret-token": secret },
      body: typeof body === "string" ? body : JSON.stringify(body),
    });
  }

  /** GET, or POST when there is a body. */
  async api(path, body = undefined, { gateway = this.gateway, ...init } = {}) {
    const response = await fetch(`${gateway.url}${path}`, {
      method: body === undefined ? "GET" : "POST",
      body: body?.constructor === Object ? JSON.stringify(body) : body,
      ...init,
      headers: { authorization: `Bearer ${TOKEN}`, "content-type": "application/json", ...init.headers },
    });
    return { status: response.status, headers: response.headers, body: await response.json() };
  }

  spawnCli(args, env = {}) {
    return cli(args, { cwd: this.dir.path, env: { ...this.env, PORT: new URL(this.gateway.url).port, ...env } });
  }

  async cli(args, input = "", env = {}) {
    const command = this.spawnCli(args, env);
    command.child.stdin.on("error", () => {}).end(input);
    return { code: await command.exited, output: command.output };
  }

  /** Opens a chat's event stream, whose `text` grows. */
  async stream(chatId, headers = {}, query = "") {
    const url = `${this.gateway.url}/v1/chats/${chatId}/stream${query}`;
    const { body } = await fetch(url, { headers: { authorization: `Bearer ${TOKEN}`, ...headers } });
    const stream = { text: "" };
    const sink = new WritableStream({ write: (text) => Object.assign(stream, { text: stream.text + text }) });
    body
      .pipeThrough(new TextDecoderStream())
      .pipeTo(sink)
      .catch(() => {});
    return stream;
  }

  fate(id) {
    return until(async () => (await this.api(`/v1/messages/${id}`)).body.fate, `the fate of ${id}`);
  }

  async timeline(id) {
    return (await this.api(`/v1/messages/${id}`)).body.timeline;
  }
}
