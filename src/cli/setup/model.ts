/** Chooses a model, and tries its key. */
import { z } from "zod";
import { ask } from "../../agent/models/ask.ts";
import { ModelFailure } from "../../agent/models/errors.ts";
import { defaultModelName, loadModels, PROVIDERS } from "../../agent/models/providers.ts";
import { type Env, httpUrl } from "../../util/env.ts";
import { createNetwork } from "../../util/network/network.ts";
import { redactor } from "../../util/secrets.ts";
import { clip } from "../../util/text.ts";
import { MINUTE } from "../../util/units.ts";
import { oneLine } from "../output.ts";
import { type Choice, checked, type Dialog } from "./dialog.ts";
import { type Draft, tryOut, type Variables } from "./draft.ts";

/** A local model may have to be loaded first. */
const STALL_MS = MINUTE;
const DETAIL_CHARS = 200;

const GUIDES: Record<string, { label: string; keysAt?: string }> = {
  anthropic: { label: "Anthropic", keysAt: "https://console.anthropic.com/settings/keys" },
  openai: { label: "OpenAI", keysAt: "https://platform.openai.com/api-keys" },
  google: { label: "Google Gemini", keysAt: "https://aistudio.google.com/apikey" },
  openrouter: { label: "OpenRouter", keysAt: "https://openrouter.ai/keys" },
  deepseek: { label: "DeepSeek", keysAt: "https://platform.deepseek.com/api_keys" },
  groq: { label: "Groq", keysAt: "https://console.groq.com/keys" },
  mistral: { label: "Mistral", keysAt: "https://console.mistral.ai/api-keys" },
  ollama: { label: "Ollama" },
  compatible: { label: "Another server, such as llama.cpp or vLLM" },
};

const key = z.string().regex(/^[!-~]+$/, "expected the key alone, with no spaces or curly quotes");
const modelId = z.string().regex(/^\S+$/, "expected a model's name, with no spaces");

export const modelFlag = z
  .string()
  .refine(
    (name) => PROVIDERS.has(partsOf(name).provider),
    `expected <provider> or <provider>/<model>, with one of ${[...PROVIDERS.keys()].join(", ")}`,
  );

function partsOf(name: string): { provider: string; id: string | undefined } {
  const [provider = "", id] = name.split(/\/(.*)/s);
  return { provider, id: id || undefined };
}

/** The main model, as the gateway chooses it. */
function modelIn(env: Env, { config }: Draft): string {
  const model = env.USHER_MODEL ?? config.agent.model ?? defaultModelName(env);
  return typeof model === "string" ? model : `${model.provider}/${model.modelId}`;
}

export async function chooseModel(dialog: Dialog, draft: Draft, flag: string | undefined): Promise<void> {
  if (!flag && !dialog.asks) return;
  let answers: Variables = {};
  for (let given = flag; ; given = undefined) {
    const provider = given ? partsOf(given).provider : await chooseProvider(dialog, draft, answers);
    if (provider === "keep") return;
    answers = await askAbout(dialog, draft, provider, given && partsOf(given).id, answers);
    const env = draft.env(answers);
    if ((await tryOut(dialog, env, `Trying ${env.USHER_MODEL}`, () => tryModel(dialog, draft, env))) === "change")
      continue;
    Object.assign(draft.variables, answers);
    return;
  }
}

function chooseProvider(dialog: Dialog, draft: Draft, earlier: Variables): Promise<string> {
  const current = modelIn(draft.before, draft);
  const providers = [...PROVIDERS.keys()].map((value) => ({ value, label: GUIDES[value]?.label ?? value }));
  // A key that is only in this shell would be gone under a service manager, so it is worth saving.
  const isSaved = current !== "demo" && current === modelIn(draft.saved, draft);
  const choices: Choice<string>[] = isSaved
    ? [{ value: "keep", label: `Keep ${current}` }, ...providers]
    : [...providers, { value: "keep", label: "None for now", hint: "checks and alerts work without one" }];
  const { provider } = partsOf(earlier.USHER_MODEL ?? (isSaved ? "keep" : current));
  return dialog.choose("Which model should answer?", choices, provider === "demo" ? "anthropic" : provider);
}

async function askAbout(
  dialog: Dialog,
  draft: Draft,
  name: string,
  givenId: string | undefined,
  earlier: Variables,
): Promise<Variables> {
  const provider = PROVIDERS.get(name);
  if (!provider) return {};
  const env = draft.env(earlier);
  const current = partsOf(modelIn(env, draft));
  const isSame = current.provider === name;
  // The address of another provider's server must not be sent this one's key.
  const url = isSame ? env.USHER_MODEL_URL : draft.shell.USHER_MODEL ? undefined : draft.shell.USHER_MODEL_URL;
  const answers: Variables = { USHER_MODEL_URL: url ?? "" };
  const keyVariable = provider.keyVariables.find((each) => env[each]) ?? provider.keyVariables[0];
  const isHosted = provider.defaultModel !== undefined;
  const { label = name, keysAt } = GUIDES[name] ?? {};

  if (!isHosted) {
    const fallback = url ?? provider.url;
    const message = fallback ? "The server's address" : "The server's address, such as http://127.0.0.1:8080/v1";
    answers.USHER_MODEL_URL = await dialog.ask({ message, fallback, source: "USHER_MODEL_URL", schema: httpUrl });
  }
  if (keysAt && dialog.asks && !env[keyVariable]) dialog.say(`Make a key at ${keysAt}`);
  if (name !== "ollama" || env[keyVariable]) {
    answers[keyVariable] = await dialog.ask({
      message: isHosted ? `Your ${label} API key` : "Its key, if it has one",
      fallback: env[keyVariable] ?? (isHosted ? undefined : ""),
      isSecret: true,
      source: keyVariable,
      schema: key,
    });
  }
  if (provider.urlVariable && env[provider.urlVariable])
    answers[provider.urlVariable] = env[provider.urlVariable] ?? "";
  const id = givenId
    ? checked("--model", givenId, modelId)
    : await dialog.ask({
        message: name === "ollama" ? "The model's name, as `ollama list` shows it" : "The model's name",
        fallback: isSame ? current.id : provider.defaultModel,
        source: `a model's name, as in --model ${name}/<model>`,
        schema: modelId,
      });
  return { ...answers, USHER_MODEL: `${name}/${id}` };
}

async function tryModel(dialog: Dialog, { config }: Draft, env: Env): Promise<string> {
  const network = await createNetwork(env, dialog.warn);
  const [model] = await loadModels({ ...config.agent, fallbacks: [] }, env, network);
  if (!model) throw new Error("There is no model to try.");
  const prompt = {
    system: { stable: "Answer in one word.", notes: "" },
    tools: [],
    conversation: () => ({ messages: [{ role: "user" as const, text: "Are you there?" }] }),
  };
  try {
    await ask(model, prompt, { signal: new AbortController().signal, spent: [] }, STALL_MS);
    return `${model.name} answered.`;
  } catch (error) {
    if (!(error instanceof ModelFailure)) throw error;
    // There is nothing to restart yet.
    const problem = error.fix?.includes("restart") ? error.message : error.withFix;
    const detail = clip(oneLine(redactor([env])(messageIn(error.detail))), DETAIL_CHARS);
    throw new Error(`${problem}.${detail && `\n(${detail})`}`);
  }
}

/** Providers wrap their one useful sentence in JSON, each in another way. */
function messageIn(detail: string): string {
  return /"message":\s*"((?:[^"\\]|\\.)+)"/.exec(detail)?.[1]?.replace(/\\(["\\/])/g, "$1") ?? detail;
}
