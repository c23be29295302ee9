/** Tries a model's server and key without spending a token, by asking for its list of models. */
import { explain, ModelFailure } from "./errors.ts";

interface Target {
  name: string;
  keyVariable: string;
  url: string;
  apiKey: string | undefined;
  isAnthropic: boolean;
}

/** Finds only a server that cannot be reached and a key that is refused. Any other answer proves nothing. */
export async function probe(
  target: Target,
  send: typeof fetch,
  signal: AbortSignal,
): Promise<ModelFailure | undefined> {
  const { name, keyVariable, url, apiKey, isAnthropic } = target;
  const credentials: Record<string, string> = isAnthropic
    ? { "x-api-key": apiKey ?? "", "anthropic-version": "2023-06-01" }
    : { authorization: `Bearer ${apiKey}` };
  try {
    const response = await send(url, { headers: apiKey ? credentials : {}, signal });
    const text = await response.text();
    // Gemini says it with a 400. A restricted OpenAI key may call a model, yet lack the scope to list them.
    const isRefused =
      response.status === 401 ? !/scope/i.test(text) : response.status === 400 && /api.?key/i.test(text);
    if (!isRefused) return undefined;
    return new ModelFailure("broken", `${name} refused the key in ${keyVariable}`, { fix: "correct it, and restart" });
  } catch (error) {
    return signal.aborted ? undefined : explain(error, target);
  }
}
