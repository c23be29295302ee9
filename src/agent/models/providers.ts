/** From a name such as `anthropic/claude-sonnet-4-6` to a model. A provider's library loads only when it is used. */
import type { LanguageModelV3 } from "@ai-sdk/provider";
import { coreVariables } from "../../config/env.ts";
import { type Env, parseEnv } from "../../util/env.ts";
import { SetupError } from "../../util/errors.ts";
import type { AgentSettings } from "../settings.ts";

export interface Model {
  name: string;
  language: LanguageModelV3;
  /** The variable that holds its key, to name when the key is refused. */
  keyVariable?: string;
}

interface Provider {
  keyVariable: string;
  /** Used when only the key is set. A provider that has one also requires its key. */
  defaultModel?: string;
  create(id: string, options: { apiKey?: string; baseURL?: string }): Promise<LanguageModelV3>;
}

async function chatCompletions(id: string, baseURL: string, apiKey?: string): Promise<LanguageModelV3> {
  const { createOpenAICompatible } = await import("@ai-sdk/openai-compatible");
  return createOpenAICompatible({ name: "compatible", baseURL, apiKey, includeUsage: true })(id);
}

const PROVIDERS = new Map<string, Provider>(
  Object.entries({
    anthropic: {
      keyVariable: "ANTHROPIC_API_KEY",
      defaultModel: "claude-sonnet-4-6",
      create: async (id, options) => (await import("@ai-sdk/anthropic")).createAnthropic(options)(id),
    },
    openai: {
      keyVariable: "OPENAI_API_KEY",
      defaultModel: "gpt-5.4",
      create: async (id, options) => (await import("@ai-sdk/openai")).createOpenAI(options)(id),
    },
    ollama: {
      keyVariable: "OLLAMA_API_KEY",
      create: (id, { apiKey, baseURL = "http://127.0.0.1:11434/v1" }) => chatCompletions(id, baseURL, apiKey),
    },
    compatible: {
      keyVariable: "USHER_MODEL_KEY",
      create: (id, { apiKey, baseURL }) => {
        if (!baseURL) throw new SetupError(`The model compatible/${id} needs USHER_MODEL_URL.`);
        return chatCompletions(id, baseURL, apiKey);
      },
    },
  } satisfies Record<string, Provider>),
);

function defaultModelName(env: Env): string {
  const found = [...PROVIDERS].find(([, { defaultModel, keyVariable }]) => defaultModel && env[keyVariable]);
  return found ? `${found[0]}/${found[1].defaultModel}` : "demo";
}

/** The main model, then its fallbacks. `USHER_MODEL_URL` serves the main model's provider, and no other. */
export async function loadModels({ model, fallbacks }: AgentSettings, env: Env): Promise<Model[]> {
  const { USHER_MODEL: main = model ?? defaultModelName(env), USHER_MODEL_URL: url } = parseEnv(coreVariables, env);
  const provider = (name: string): string | undefined => name.split("/")[0];
  const load = async (entry: (typeof fallbacks)[number]): Promise<Model> => {
    if (typeof entry !== "string") return loadModel(entry.model, env, entry.url);
    if (provider(entry) === provider(main)) return loadModel(entry, env, url);
    if (provider(entry) !== "compatible") return loadModel(entry, env, undefined);
    throw new SetupError(
      `The fallback ${entry} needs an address of its own, since USHER_MODEL_URL is for ${main}; write { model: "${entry}", url: "https://…/v1" } in agent.fallbacks.`,
    );
  };
  return Promise.all([main, ...fallbacks.filter((entry) => entry !== main)].map(load));
}

async function loadModel(name: string, env: Env, url: string | undefined): Promise<Model> {
  if (name === "demo") return { name, language: (await import("./demo.ts")).demoModel };
  const [, providerName = "", id = ""] = /^(\w+)\/(.+)$/.exec(name) ?? [];
  const provider = PROVIDERS.get(providerName);
  if (!provider) {
    const known = [...PROVIDERS.keys()].map((prefix) => `${prefix}/<model>`).join(", ");
    throw new SetupError(
      `The model "${name}" (USHER_MODEL, agent.model or agent.fallbacks) is not one of ${known} or demo.`,
    );
  }
  const { keyVariable, defaultModel } = provider;
  const apiKey = env[keyVariable];
  if (defaultModel && !apiKey) throw new SetupError(`The model ${name} needs ${keyVariable}.`);
  // These three serve their API under /v1, which people tend to leave off.
  const baseURL = url && providerName !== "compatible" && new URL(url).pathname === "/" ? `${url}/v1` : url;
  return { name, keyVariable, language: await provider.create(id, { apiKey, baseURL }) };
}
