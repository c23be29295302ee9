/** Asks one model. If its error or answer shows that the request must change, changes it and asks again. */
import { shorten } from "../../util/text.ts";
import { type Attempt, type Completion, complete } from "./completion.ts";
import { type Conversation, fitRequest, type Prompt } from "./context/fit.ts";
import type { ModelProblem } from "./context/limits.ts";
import { estimateRequest } from "./context/tokens.ts";
import { ModelFailure } from "./errors.ts";
import type { Model } from "./model.ts";
import { type Message, remark } from "./request.ts";

const MAX_REQUESTS = 8;
/** A request that was too long is made again at this share of its size, or smaller if the limit is known. */
const SHRINK = 0.7;
const MARKUP_CHARS = 500;
const NOT_A_CALL = "That tool call was only text, so nothing was run. Make a real tool call, or answer in plain words.";

export interface Answer extends Omit<Completion, "markup">, Omit<Conversation, "messages"> {
  model: Model;
  /** Tools or instructions that had to be left out of the request. */
  problems: ModelProblem[];
}

export async function ask(model: Model, prompt: Prompt, attempt: Attempt, stallMs: number): Promise<Answer> {
  const { limits } = model;
  let ceiling = Number.POSITIVE_INFINITY;
  let tooLong: { tokens: number; failure: ModelFailure } | undefined;
  let correction: Message[] = [];

  for (let count = 1; ; count++) {
    const { crowded, cut, problems, ...fitted } = fitRequest(model, prompt, Math.min(limits.promptTokens, ceiling));
    const request = { ...fitted, messages: [...fitted.messages, ...correction], plain: prompt.plain };
    if (tooLong && estimateRequest(request) >= tooLong.tokens) throw tooLong.failure;

    const result = await complete(model, request, attempt, stallMs).catch((error: unknown) => {
      if (error instanceof ModelFailure && count < MAX_REQUESTS && limits.learnFromFailure(error, request))
        return error;
      throw error;
    });
    if (result instanceof ModelFailure) {
      if (result.kind !== "overflow") continue;
      tooLong = { tokens: estimateRequest(request), failure: result };
      ceiling = tooLong.tokens * SHRINK;
    } else if (
      limits.learnFromUsage(result.inputTokens, request) &&
      !Number.isFinite(ceiling) &&
      count < MAX_REQUESTS
    ) {
      // The server cut the prompt, and may have dropped the instructions or the question. Ask again with less.
      ceiling = estimateRequest(request) * SHRINK;
    } else if (result.markup === undefined) {
      return { ...result, model, crowded, cut, problems };
    } else if (correction.length === 0) {
      correction = [{ role: "assistant", text: shorten(result.markup, MARKUP_CHARS) }, remark(NOT_A_CALL)];
    } else {
      const fix = "check that its server has a tool parser for this model";
      throw new ModelFailure("unusable", `${model.name} wrote its tool calls as text`, { fix });
    }
  }
}
