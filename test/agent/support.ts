/** The agent alone, with no gateway, against the stand-in model. */
import { pino } from "pino";
import { onTestFinished } from "vitest";
import { createAgents } from "../../src/agent/create.ts";
import { agentSettings } from "../../src/agent/settings.ts";
import { openStore } from "../../src/store/open.ts";
import { direct } from "../../src/util/network/network.ts";
import { describeCall } from "../support/chat.ts";
import { startModel } from "../support/model.ts";
import { scratchDir } from "../support/util.ts";

const log = pino({ level: "silent" });
export const { signal } = new AbortController();
export const STYLE = { timeZone: "UTC", redact: (text) => text };

/** One model of each provider. The stand-in takes its dialect from the name. */
export const MODELS = [
  "compatible/local",
  "anthropic/claude-sonnet-4-6",
  "openai/gpt-5.4",
  "google/gemini-flash-latest",
  "openrouter/openrouter/auto",
  "deepseek/deepseek-flash",
  "groq/groq-hosted",
  "mistral/mistral-medium-latest",
  "ollama/qwen3",
];

export const KEYS = Object.fromEntries(
  ["ANTHROPIC", "OPENAI", "GEMINI", "OPENROUTER", "DEEPSEEK", "GROQ", "MISTRAL"].map((name) => [
    `${name}_API_KEY`,
    `key-for-${name}`,
  ]),
);

export const ACCESS = { untrusted: "allow" };

/** A turn of that kind, for an operator or, if it is about events, for those. */
export function scopeOf(kind = "person") {
  const authority = { actors: [kind === "events" || kind === "check" ? "event" : "operator"], outside: [] };
  return { kind, chatId: "web:a", authority, inOperatorsChat: true, given: async () => new Set() };
}

export function viewOf(more = {}) {
  const current = [{ seq: 2, entry: { kind: "user", text: "hello", at: 0 } }];
  return {
    ...scopeOf(more.kind),
    model: null,
    turn: 1,
    startedAt: 0,
    after: 0,
    earlier: [],
    current,
    events: [],
    ...more,
  };
}

/** `settings` and `env` may be functions of the stand-in's address. */
export async function agentWith(respond, settings = {}, env = {}) {
  const calls = [];
  const model = await startModel({ respond: (call) => calls.push(describeCall(call)) && respond(call) });
  const dir = scratchDir();
  const store = await openStore({ dataDir: dir.path }, log);
  onTestFinished(async () => {
    model.close();
    await store.close();
    dir.remove();
  });
  const given = (value) => (typeof value === "function" ? value(model.url) : value);
  const { agents } = await createAgents({
    ...STYLE,
    config: { agent: agentSettings.parse(given(settings)), agents: {}, access: ACCESS, timeZone: "UTC" },
    checkFiles: [],
    env: { USHER_MODEL: "compatible/m", USHER_MODEL_URL: `${model.url}/v1`, ...given(env) },
    cwd: dir.path,
    dataDir: dir.path,
    network: direct,
    store,
    log,
  });
  const agent = agents.default.loop;
  const think = async (view = {}, attempt = {}) =>
    (await agents.backendFor(viewOf(view)).think(viewOf(view), { signal, spent: [], ...attempt })).thought;
  return { agent, think, calls, refused: model.refused };
}
