import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { coreVariables, listenVariables, loadEnv } from "../config/env.ts";
import { originOf } from "../http/server.ts";
import { type Env, httpUrl, parseEnv } from "../util/env.ts";
import { storedToken, tokenPath } from "../util/secrets.ts";
import { typed } from "../util/typed.ts";
import { CliError, EXIT } from "./exit.ts";

/** Longer than `/v1/diagnose` can take. */
const TIMEOUT_MS = 45_000;

/** A SQLite store takes one process, whatever its port. Redis takes any number. */
export async function isStoreInUse(env: Env): Promise<boolean> {
  const { REDIS_URL, USHER_DATA_DIR } = parseEnv(coreVariables, env);
  return !REDIS_URL && (await import("../store/sqlite-file.ts")).isInUse(resolve(USHER_DATA_DIR));
}

/** The running gateway, found by the same variables that it was started with. */
export class Client {
  readonly origin: string;
  readonly #token: string | undefined;

  constructor() {
    const schema = coreVariables.extend({ ...listenVariables.shape, USHER_URL: httpUrl.optional() });
    const variables = parseEnv(schema, loadEnv(process.cwd()));
    const { USHER_URL, HOST, PORT, USHER_TOKEN } = variables;
    const dataDir = resolve(variables.USHER_DATA_DIR);
    this.origin = USHER_URL ?? originOf(HOST, PORT);
    this.#token = USHER_TOKEN ?? (existsSync(tokenPath(dataDir)) ? storedToken(dataDir) : undefined);
  }

  get token(): string {
    if (this.#token) return this.#token;
    throw new CliError(
      "There is no token here: run this in the gateway's folder once it has started, or set USHER_TOKEN.",
      EXIT.unreachable,
    );
  }

  async request(method: string, path: string, init: RequestInit = {}): Promise<Response> {
    const headers = { authorization: `Bearer ${this.token}`, "content-type": "application/json" };
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    const response = await fetch(this.origin + path, { method, headers, signal, ...init }).catch(() => {
      throw new CliError(
        `No gateway answers at ${this.origin}. Start one with \`${typed("start")}\`, or set PORT or USHER_URL.`,
        EXIT.unreachable,
      );
    });
    if (response.ok) return response;
    if (response.status === 401)
      throw new CliError(`The gateway at ${this.origin} refused the token; check USHER_TOKEN.`);
    const body = (await response.json().catch(() => undefined)) as { error?: { message?: string } } | undefined;
    const message = body?.error?.message ?? `${this.origin} answered with HTTP ${response.status}.`;
    throw new CliError(message, response.status === 400 ? EXIT.usage : EXIT.failed);
  }

  async call<T>(method: string, path: string, body?: object): Promise<T> {
    return (await (await this.request(method, path, body && { body: JSON.stringify(body) })).json()) as T;
  }

  /** A chat's server-sent events, until `signal` aborts or the connection drops. It resolves once they are flowing. */
  async stream(chatId: string, after: string | undefined, signal: AbortSignal): Promise<AsyncIterable<StreamEvent>> {
    const query = after === undefined ? "" : `?after=${after}`;
    const { body } = await this.request("GET", `/v1/chats/${encodeURIComponent(chatId)}/stream${query}`, { signal });
    return readEvents(body?.pipeThrough(new TextDecoderStream()) ?? []);
  }
}

export type StreamEvent =
  | { event: "message"; id: string; data: { id: string; role: "user" | "assistant" | "notice"; text: string } }
  | { event: "preview"; data: { text: string; tool?: string } }
  | { event: "typing"; data: { typing: boolean } }
  | { event: "queue" };

async function* readEvents(texts: AsyncIterable<string> | never[]): AsyncGenerator<StreamEvent> {
  let unread = "";
  for await (const text of texts) {
    const blocks = (unread + text).split("\n\n");
    unread = blocks.pop() ?? "";
    for (const block of blocks) {
      const { event, id, data } = Object.fromEntries(block.split("\n").map((line) => line.split(/: (.*)/s, 2)));
      if (data) yield { event, id, data: JSON.parse(data) };
    }
  }
}
