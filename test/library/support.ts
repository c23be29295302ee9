import { once } from "node:events";
import { serve } from "@hono/node-server";
import { createUsher } from "usher-gateway";
import { freePort, scratchDir, until } from "../support/util.ts";

export const TOKEN = "stand-in-api-token";

/** An agent that needs no model, and answers at once. */
export const QUICK = { routing: { queue: { batchMs: 0 } }, agent: { respond: () => "pong" } };

/** Makes instances and servers for tests, and closes them all in `close`. */
export class Host {
  #closers = [];

  folder() {
    const dir = scratchDir();
    this.#closers.push(dir.remove);
    return dir.path;
  }

  async create({ config = QUICK, env = {}, ...options } = {}) {
    const usual = { USHER_TOKEN: TOKEN, USHER_LOG_LEVEL: "silent", USHER_ENGINE: "embedded" };
    const usher = await createUsher({ config, env: { ...usual, USHER_DATA_DIR: this.folder(), ...env }, ...options });
    this.#closers.push(usher.stop);
    return usher;
  }

  async start(options) {
    const usher = await this.create(options);
    await usher.start();
    return usher;
  }

  /** Returns the origin. Other test files share this worker's globals, so the server must leave them alone. */
  async listen(fetch) {
    const port = await freePort();
    const server = serve({ fetch, port, hostname: "127.0.0.1", overrideGlobalObjects: false });
    this.#closers.push(() => server.close().closeAllConnections());
    await once(server, "listening");
    return `http://127.0.0.1:${port}`;
  }

  async close() {
    for (const each of this.#closers.splice(0).reverse()) await each();
  }
}

/** Calls an instance directly, or the address where it is served. */
export function client(target, token = TOKEN) {
  async function call(path, body = undefined) {
    const headers = { authorization: `Bearer ${token}` };
    const init = { method: body ? "POST" : "GET", headers, body: JSON.stringify(body) };
    const response = await (target.fetch
      ? target.fetch(new Request(`http://127.0.0.1${path}`, init))
      : fetch(`${target}${path}`, init));
    const text = await response.text();
    return { status: response.status, text, body: text.startsWith("{") ? JSON.parse(text) : undefined };
  }
  const history = async (chatId) => (await call(`/v1/chats/${chatId}/messages`)).body.messages.map(({ text }) => text);
  /** Says it, and returns the chat's history once it has been answered. */
  async function ask(chatId, text) {
    const { id } = (await call("/v1/messages", { chatId, text })).body;
    await until(async () => (await call(`/v1/messages/${id}`)).body.fate, `the fate of "${text}"`);
    return history(chatId);
  }
  return { call, history, ask };
}
