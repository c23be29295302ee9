/** One request to one model. */
import {
  APICallError,
  type FinishReason,
  jsonSchema,
  type ModelMessage,
  streamText,
  type TextStreamPart,
  type ToolSet,
} from "ai";
import { z } from "zod";
import type { Spent } from "../queue/protocol.ts";
import type { ToolCall, Usage } from "../queue/records.ts";
import { clip, formatDuration } from "../queue/text.ts";
import type { Model } from "./models.ts";
import type { Offer } from "./toolbox.ts";

const OVERFLOW =
  /context.(length|window|size)|prompt is too long|too many tokens|input is too long|maximum.*tokens.*exceed/i;
/** Some servers say this with a 404 or a 500, which would otherwise count against the model. */
const NO_IMAGES = /support.*image|image.*support/i;

const CUT_OFF_BY: Partial<Record<FinishReason, string>> = {
  length: "the model's length limit",
  "content-filter": "the provider's content filter",
};

/** Anthropic reports a request's input as it begins, so that much is known even of a call that is cut off. */
const messageStart = z.object({
  type: z.literal("message_start"),
  message: z.object({
    usage: z.object({
      input_tokens: z.number(),
      cache_read_input_tokens: z.number().nullish(),
      cache_creation_input_tokens: z.number().nullish(),
    }),
  }),
});

export interface CompletionRequest {
  system: string;
  messages: ModelMessage[];
  tools: readonly Offer[];
  signal: AbortSignal;
  /** Called with all the text so far, as it grows. */
  onText?(text: string): void;
  /** Gets an entry for each request whose tokens the provider reports, as soon as it does. */
  spent: Spent[];
}

export interface Completion {
  text: string;
  calls: ToolCall[];
}

/** Its message is fit to show in the chat; `detail` is the provider's own text, for the log. */
export class ModelFailure extends Error {
  /** `passing` is worth a retry; `broken` is not, but says that the model is unfit for now; the others are about this request. */
  readonly kind: "passing" | "broken" | "rejected" | "overflow";
  readonly detail: string;
  readonly retryAfterMs: number;

  constructor(kind: ModelFailure["kind"], message: string, detail: string, retryAfterMs = 0) {
    super(message);
    this.kind = kind;
    this.detail = detail;
    this.retryAfterMs = retryAfterMs;
  }
}

/** Throws a `ModelFailure`, or the reason of the request's own signal. `stallMs` is how long the model may send nothing. */
export async function complete(model: Model, request: CompletionRequest, stallMs: number): Promise<Completion> {
  const { system, messages, tools, signal } = request;
  signal.throwIfAborted();
  const connection = new AbortController();
  const abort = (): void => connection.abort(signal.reason);
  const stalled = new ModelFailure("broken", `${model.name} sent nothing for ${formatDuration(stallMs)}`, "stalled");
  const stall = setTimeout(() => connection.abort(stalled), stallMs);
  signal.addEventListener("abort", abort);
  const completion: Completion = { text: "", calls: [] };
  const spent: Spent = { model: model.name, inputTokens: 0, outputTokens: 0 };
  try {
    const { fullStream } = streamText({
      model: model.language,
      system,
      messages,
      // With no `execute` and no validator, the SDK hands each call back untouched, to be run as a step of its own.
      tools: Object.fromEntries(
        tools.map(({ name, description, schema }) => [
          name,
          { description, inputSchema: jsonSchema(schema), strict: false },
        ]),
      ),
      abortSignal: connection.signal,
      maxRetries: 0,
      includeRawChunks: true,
      providerOptions: { openai: { store: false }, anthropic: { cacheControl: { type: "ephemeral" } } },
      onError: () => {},
    });
    // Errors and aborts arrive as parts of the full stream; the text stream would swallow them.
    for await (const part of fullStream) {
      stall.refresh();
      const usage = usageIn(part);
      if (usage && !request.spent.includes(Object.assign(spent, usage))) request.spent.push(spent);
      absorb(part, completion);
      if (part.type === "text-delta") request.onText?.(completion.text);
    }
    connection.signal.throwIfAborted();
    return completion;
  } catch (error) {
    throw connection.signal.aborted ? connection.signal.reason : explain(error, model);
  } finally {
    clearTimeout(stall);
    signal.removeEventListener("abort", abort);
    connection.abort();
  }
}

function absorb(part: TextStreamPart<ToolSet>, completion: Completion): void {
  if (part.type === "error") throw part.error;
  if (part.type === "text-delta") completion.text += part.text;
  if (part.type === "tool-call") {
    const signature = part.providerMetadata?.compatible?.thoughtSignature;
    const { toolCallId: id, toolName: name, input } = part;
    completion.calls.push({ id, name, input, ...(typeof signature === "string" && { signature }) });
  }
  if (
    part.type === "finish" &&
    (part.finishReason === "error" || (part.finishReason === "other" && !part.rawFinishReason))
  ) {
    throw new Error("the stream ended before the answer did");
  }
  const cutOffBy = part.type === "finish" && completion.calls.length === 0 && CUT_OFF_BY[part.finishReason];
  if (!cutOffBy) return;
  // No text would pass for a choice to stay silent, and the note alone for an answer.
  if (!completion.text.trim()) throw new ModelFailure("rejected", `${cutOffBy} left no answer`, cutOffBy);
  completion.text = `${completion.text.trimEnd()}\n\n(This was cut off by ${cutOffBy}.)`;
}

function usageIn(part: TextStreamPart<ToolSet>): Usage | undefined {
  if (part.type === "finish") {
    const { inputTokens = 0, outputTokens = 0 } = part.totalUsage;
    return inputTokens + outputTokens > 0 ? { inputTokens, outputTokens } : undefined;
  }
  const isStart = part.type === "raw" && (part.rawValue as { type?: unknown } | null)?.type === "message_start";
  const usage = isStart ? messageStart.safeParse(part.rawValue).data?.message.usage : undefined;
  return (
    usage && {
      inputTokens: Object.values(usage).reduce((sum: number, tokens) => sum + (tokens ?? 0), 0),
      outputTokens: 0,
    }
  );
}

function explain(error: unknown, { name, keyVariable }: Model): ModelFailure {
  if (error instanceof ModelFailure) return error;
  const detail = clip(error instanceof Error ? error.message : JSON.stringify(error), 500);
  const answer = APICallError.isInstance(error) ? error : undefined;
  const status = answer?.statusCode ?? 0;
  if (status === 413 || (status !== 429 && OVERFLOW.test(answer?.responseBody ?? detail))) {
    return new ModelFailure("overflow", `it is too long for ${name}`, detail);
  }
  if (NO_IMAGES.test(detail)) return new ModelFailure("rejected", `${name} did not accept an image`, detail);
  if (status < 400) return new ModelFailure("passing", `the connection to ${name} failed`, detail);
  if (status === 401 || status === 403)
    return new ModelFailure("broken", `${name} refused the key in ${keyVariable}`, detail);
  const kind = answer?.isRetryable ? "passing" : status === 404 ? "broken" : "rejected";
  const retryAfterMs = Number(answer?.responseHeaders?.["retry-after"]) * 1000 || 0;
  return new ModelFailure(kind, `${name} answered with HTTP ${status}`, detail, retryAfterMs);
}
