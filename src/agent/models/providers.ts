/** From a name such as `anthropic/claude-sonnet-4-6` to a model. A provider's library loads only when it is used. */
import type { LanguageModelV3 } from "@ai-sdk/provider";
import { z } from "zod";
import { type Env, httpUrl, parseEnv } from "../../util/env.ts";
import { SetupError } from "../../util/errors.ts";
import { closest, didYouMean } from "../../util/mistakes/spelling.ts";
import type { Network } from "../../util/network/network.ts";
import { Limits } from "./context/limits.ts";
import type { Dialect, Model } from "./model.ts";
import { probe } from "./probe.ts";
import type { ModelEntry, ModelSettings } from "./settings.ts";
import { modelFetch } from "./transport.ts";

interface Provider extends Dialect {
  api?: "anthropic" | "responses";
  url?: string;
  urlVariable?: string;
  /** The first that is set holds the key. */
  keyVariables: [string, ...string[]];
  /** Used when only the key is set. A provider that has one also requires its key. */
  defaultModel?: string;
  /** It reports usage unasked, and refuses the option that asks for it. */
  refusesStreamOptions?: boolean;
  /** What needs the key, where the list of models does not. */
  probePath?: string;
}

/** Without an `api`, a provider speaks chat completions. With no model named, the first whose key is set is used. */
export const PROVIDERS = new Map(
  Object.entries<Provider>({
    anthropic: {
      api: "anthropic",
      url: "https://api.anthropic.com/v1",
      urlVariable: "ANTHROPIC_BASE_URL",
      keyVariables: ["ANTHROPIC_API_KEY"],
      defaultModel: "claude-sonnet-4-6",
      takesPdfs: true,
    },
    openai: {
      api: "responses",
      url: "https://api.openai.com/v1",
      urlVariable: "OPENAI_BASE_URL",
      keyVariables: ["OPENAI_API_KEY"],
      defaultModel: "gpt-5.4",
      takesPdfs: true,
    },
    google: {
      url: "https://generativelanguage.googleapis.com/v1beta/openai",
      keyVariables: ["GEMINI_API_KEY", "GOOGLE_GENERATIVE_AI_API_KEY", "GOOGLE_API_KEY"],
      defaultModel: "gemini-flash-latest",
      wantsSignatures: true,
    },
    openrouter: {
      url: "https://openrouter.ai/api/v1",
      keyVariables: ["OPENROUTER_API_KEY"],
      defaultModel: "openrouter/auto",
      probePath: "key",
      takesPdfs: true,
    },
    deepseek: {
      url: "https://api.deepseek.com/v1",
      keyVariables: ["DEEPSEEK_API_KEY"],
      defaultModel: "deepseek-flash",
      wantsReasoning: true,
    },
    groq: {
      url: "https://api.groq.com/openai/v1",
      keyVariables: ["GROQ_API_KEY"],
      defaultModel: "openai/gpt-oss-120b",
    },
    mistral: {
      url: "https://api.mistral.ai/v1",
      keyVariables: ["MISTRAL_API_KEY"],
      defaultModel: "mistral-medium-latest",
      refusesStreamOptions: true,
    },
    ollama: { url: "http://127.0.0.1:11434/v1", keyVariables: ["OLLAMA_API_KEY"] },
    compatible: { keyVariables: ["USHER_MODEL_KEY"] },
  }),
);

/** The AI SDK's providers whose models read a PDF's pages. */
const TAKE_PDFS = /^(anthropic|openai|azure|google|vertex|amazon-bedrock|openrouter)\b/;

const variables = z.object({ USHER_MODEL: z.string().optional(), USHER_MODEL_URL: httpUrl.optional() });

export function defaultModelName(env: Env): string {
  const found = [...PROVIDERS].find(([, each]) => each.defaultModel && each.keyVariables.some((name) => env[name]));
  return found ? `${found[0]}/${found[1].defaultModel}` : "demo";
}

const providerOf = (model: ModelEntry["model"]): string | undefined =>
  typeof model === "string" ? model.split("/")[0] : undefined;

/**
 * An agent's model, then its fallbacks. `own` takes the place of the main model, for one of `agents`.
 * `USHER_MODEL_URL` serves the main model's provider, and no other.
 */
export async function loadModels(
  settings: ModelSettings,
  env: Env,
  network: Network,
  own?: ModelEntry,
): Promise<Model[]> {
  const { USHER_MODEL, USHER_MODEL_URL: url } = parseEnv(variables, env);
  const main = USHER_MODEL ?? settings.model ?? defaultModelName(env);
  function withAddress(entry: ModelEntry): ModelEntry {
    if (entry.url) return entry;
    if (providerOf(entry.model) === providerOf(main)) return { ...entry, url };
    if (providerOf(entry.model) !== "compatible") return entry;
    const [what, where] = entry === own ? ["model", "agents"] : ["fallback", "agent.fallbacks"];
    throw new SetupError(
      `The ${what} ${entry.model} needs an address of its own, since USHER_MODEL_URL is for the main model; write { model: "${entry.model}", url: "https://…/v1" } in ${where}.`,
    );
  }
  const first = own ? withAddress(own) : { model: main, url, contextTokens: settings.contextTokens };
  const entries = [
    first,
    ...settings.fallbacks.filter((entry) => entry.model !== first.model || entry.url).map(withAddress),
  ];
  return Promise.all(
    entries.map(async ({ model, url, contextTokens }): Promise<Model> => {
      const loaded =
        typeof model === "string"
          ? await loadNamed(model, url, env, network)
          : {
              name: `${model.provider.split(".")[0]}/${model.modelId}`,
              language: model as LanguageModelV3,
              takesPdfs: TAKE_PDFS.test(model.provider),
            };
      return { ...loaded, limits: new Limits(loaded.name, contextTokens) };
    }),
  );
}

async function loadNamed(
  name: string,
  ownUrl: string | undefined,
  env: Env,
  network: Network,
): Promise<Omit<Model, "limits">> {
  if (name === "demo") return { name, language: (await import("./demo.ts")).demoModel };
  const [, providerName = "", id = ""] = /^(\w+)\/(.+)$/.exec(name) ?? [];
  const provider = PROVIDERS.get(providerName);
  if (!provider) {
    const known = [...PROVIDERS.keys()].map((prefix) => `${prefix}/<model>`).join(", ");
    throw new SetupError(
      `The model "${name}" (USHER_MODEL, agent.model or agent.fallbacks) is not one of ${known} or demo.${didYouMean(modelMeant(name))}`,
    );
  }
  const { api, urlVariable, keyVariables, defaultModel, wantsReasoning, wantsSignatures, takesPdfs } = provider;
  const keyVariable = keyVariables.find((each) => env[each]) ?? keyVariables[0];
  const apiKey = env[keyVariable];
  if (defaultModel && !apiKey) throw new SetupError(`The model ${name} needs ${keyVariable}.`);

  const usualUrl = (): string | undefined =>
    urlVariable && env[urlVariable] ? parseEnv(z.object({ [urlVariable]: httpUrl }), env)[urlVariable] : provider.url;
  const url = ownUrl ?? usualUrl();
  if (!url) throw new SetupError(`The model ${name} needs USHER_MODEL_URL.`);
  // Named providers serve their API under /v1, which people tend to leave off.
  const baseURL = provider.url && new URL(url).pathname === "/" ? `${url}/v1` : url;
  const language = await connect(provider, id, { apiKey, baseURL, fetch: modelFetch(network, baseURL) });
  const probeUrl = `${baseURL}/${provider.probePath ?? "models"}`;
  const target = { name, keyVariable, apiKey, url: probeUrl, isAnthropic: api === "anthropic" };
  return {
    ...{ name, keyVariable, language, isChatApi: !api, wantsReasoning, wantsSignatures, takesPdfs },
    probe: (signal) => probe(target, network.fetch, signal),
  };
}

/** How the names of some providers' models begin. People give these without the provider, or in place of it. */
const FAMILIES = Object.entries({ claude: "anthropic", gpt: "openai", gemini: "google" });

function modelMeant(name: string): string | undefined {
  const [, prefix = "", id] = /^\W*([\w.-]+)(?:[/:]([\w./:-]+))?\W*$/.exec(name) ?? [];
  const family = FAMILIES.find(([start]) => prefix.toLowerCase().startsWith(start))?.[1];
  const provider = closest(prefix, PROVIDERS.keys());
  if (provider) return `${provider}/${id ?? PROVIDERS.get(provider)?.defaultModel ?? "<model>"}`;
  return family && `${family}/${id ?? prefix}`;
}

async function connect(
  { api, refusesStreamOptions }: Provider,
  id: string,
  options: { apiKey?: string; baseURL: string; fetch: typeof fetch },
): Promise<LanguageModelV3> {
  if (api === "anthropic") return (await import("@ai-sdk/anthropic")).createAnthropic(options)(id);
  if (api === "responses") return (await import("@ai-sdk/openai")).createOpenAI(options)(id);
  const { createOpenAICompatible } = await import("@ai-sdk/openai-compatible");
  return createOpenAICompatible({ ...options, name: "compatible", includeUsage: !refusesStreamOptions })(id);
}
