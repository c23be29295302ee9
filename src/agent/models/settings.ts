/** The keys of the `agent` block that are about models. */
import { z } from "zod";
import { httpUrl } from "../../util/env.ts";
import { ms, SECOND } from "../../util/units.ts";
import { SMALLEST_CONTEXT } from "./context/limits.ts";

/** A language model from any AI SDK provider, such as `bedrock("…")`. */
export interface ModelObject {
  specificationVersion: "v2" | "v3" | "v4";
  provider: string;
  modelId: string;
  doStream(options: never): unknown;
}

function isModel(value: unknown): value is string | ModelObject {
  const { specificationVersion, doStream } = Object(value);
  return typeof value === "string" || (/^v[234]$/.test(specificationVersion) && typeof doStream === "function");
}

const model = z.custom<string | ModelObject>(
  isModel,
  'expected a name such as "openai/gpt-5.4", or a language model from version 5, 6 or 7 of the AI SDK',
);
const contextTokens = z.int().min(SMALLEST_CONTEXT).optional();
const entry = z.strictObject({ model, url: httpUrl.optional(), contextTokens });

export type ModelEntry = z.output<typeof entry>;

const fallback = z.preprocess(
  (value: string | ModelObject | z.input<typeof entry>) => (isModel(value) ? { model: value } : value),
  entry,
);

export const modelSettings = z.object({
  model: model.optional(),
  contextTokens,
  fallbacks: z.array(fallback).default([]),
  stallMs: ms(90 * SECOND, 1),
  failoverMs: ms(15 * SECOND, 1),
});

export type ModelSettings = z.output<typeof modelSettings>;
