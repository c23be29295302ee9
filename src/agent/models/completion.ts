/**
 * One request to one model, through the AI SDK's provider interface. The `streamText` built on that is an agent loop,
 * which the steps already are, and its chain of streams would add a quarter to the CPU time of a turn.
 */
import type { LanguageModelV3FinishReason as FinishReason } from "@ai-sdk/provider";
import type { Spent } from "../../queue/protocol.ts";
import type { Original, ToolCall } from "../../queue/records.ts";
import { formatDuration } from "../../util/text.ts";
import { untilAborted } from "../../util/time.ts";
import { explain, ModelFailure } from "./errors.ts";
import { encode } from "./formats/encode.ts";
import { visible, visibleSoFar } from "./formats/leaks.ts";
import { ResponseReader } from "./formats/response.ts";
import type { Model } from "./model.ts";
import type { Request } from "./request.ts";
import { onBytes } from "./transport.ts";

const CUT_OFF_BY: Partial<Record<FinishReason["unified"], string>> = {
  length: "the model's length limit",
  "content-filter": "the provider's content filter",
};

/** Passed in by the caller of a model. Through it the caller gets text and token counts, even after an abort. */
export interface Attempt {
  signal: AbortSignal;
  /** Called as the answer grows. `read` gives all that may be shown so far. */
  onText?(read: () => string): void;
  /** For an agent that uses its tools within one step: called as each begins. */
  onTool?(title: string): void;
  /** Gets an entry for each request whose tokens the provider reports, as soon as it does. */
  spent: Spent[];
}

export interface Completion {
  /** Without reasoning or tool markup. */
  text: string;
  calls: ToolCall[];
  original?: Original;
  /** The whole text, if it tried to call a tool in it and made no real call. */
  markup?: string;
  inputTokens: number;
}

/** Throws a `ModelFailure`, or the reason of the attempt's own signal. `stallMs` is how long the model may send nothing. */
export async function complete(
  model: Model,
  request: Request & { plain?: boolean },
  attempt: Attempt,
  stallMs: number,
): Promise<Completion> {
  const { signal, spent, onText } = attempt;
  signal.throwIfAborted();
  const { options, prefix } = encode(model, request, request.plain === true);
  const toolNames = request.tools.map(({ name }) => name);
  const reader = new ResponseReader(model.isChatApi === true);
  const cost: Spent = { model: model.name, inputTokens: 0, outputTokens: 0 };
  const soFar = (): string =>
    visibleSoFar(reader.texts.join("\n\n"), toolNames, !!model.limits.learnt.startsInReasoning);

  const connection = new AbortController();
  const abort = (): void => connection.abort(signal.reason);
  const stalled = (): void =>
    connection.abort(new ModelFailure("broken", `${model.name} sent nothing for ${formatDuration(stallMs)}`));
  const stall = setTimeout(stalled, stallMs);
  onBytes(connection.signal, () => stall.refresh());
  signal.addEventListener("abort", abort);

  async function read(): Promise<void> {
    const { stream } = await model.language.doStream({
      ...options,
      abortSignal: connection.signal,
      includeRawChunks: true,
    });
    for await (const part of stream) {
      connection.signal.throwIfAborted();
      stall.refresh();
      reader.take(part);
      if (reader.usage && !spent.includes(Object.assign(cost, reader.usage))) spent.push(cost);
      if (part.type === "text-delta" && part.delta) onText?.(soFar);
    }
  }

  try {
    // A model object of the user's own may ignore its signal.
    await untilAborted(read(), connection.signal);
    return finished(model, reader, toolNames, prefix);
  } catch (error) {
    const failure = connection.signal.aborted ? connection.signal.reason : explain(error, model);
    connection.abort();
    throw failure;
  } finally {
    clearTimeout(stall);
    signal.removeEventListener("abort", abort);
  }
}

function finished(model: Model, reader: ResponseReader, toolNames: string[], prefix: string): Completion {
  const { finish, calls, texts, usage } = reader;
  if (!finish || finish.unified === "error" || (finish.unified === "other" && !finish.raw)) {
    throw new Error("the stream ended before the answer did");
  }
  const shown = texts.map((text) => visible(text.toWellFormed(), toolNames));
  if (shown[0]?.startedInReasoning) model.limits.learn({ startsInReasoning: true });
  const text = shown.flatMap((each) => each.text.trimEnd() || []).join("\n\n");
  const replay = reader.original((each) => visible(each.toWellFormed(), toolNames).text.trimEnd());
  const completion = {
    text,
    calls,
    original: replay && { model: model.name, prefix, ...replay },
    inputTokens: usage?.inputTokens ?? 0,
  };
  if (calls.length > 0) return completion;
  if (shown.some(({ hadMarkup }) => hadMarkup)) return { ...completion, markup: texts.join("\n\n").toWellFormed() };

  const cutOffBy = CUT_OFF_BY[finish.unified];
  if (!cutOffBy) return completion;
  // Fail if there is no text, since an empty answer would be taken for a choice to stay silent.
  if (!text)
    throw new ModelFailure(finish.unified === "length" ? "unusable" : "declined", `${cutOffBy} left no answer`);
  return { ...completion, text: `${text}\n\n(This was cut off by ${cutOffBy}.)` };
}
