/**
 * One request to one model, through the AI SDK's provider interface. The `streamText` built on that is an agent loop,
 * which the steps already are, and its chain of streams would add a quarter to the CPU time of a turn.
 */
import {
  APICallError,
  type LanguageModelV3FinishReason as FinishReason,
  type LanguageModelV3Message as ModelMessage,
  type LanguageModelV3StreamPart as Part,
} from "@ai-sdk/provider";
import { z } from "zod";
import type { Spent } from "../../queue/protocol.ts";
import type { ToolCall, Usage } from "../../queue/records.ts";
import { clip, formatDuration } from "../../util/text.ts";
import type { Offer } from "../tools/toolbox.ts";
import type { Model } from "./providers.ts";

const OVERFLOW =
  /context.(length|window|size)|prompt is too long|too many tokens|input is too long|maximum.*tokens.*exceed/i;
/** Some servers say this with a 404 or a 500, which would otherwise count against the model. */
const NO_IMAGES = /support.*image|image.*support/i;

const CUT_OFF_BY: Partial<Record<FinishReason["unified"], string>> = {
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
    const { stream } = await model.language.doStream({
      prompt: [{ role: "system", content: system }, ...messages],
      ...(tools.length > 0 && {
        tools: tools.map(({ name, description, schema }) => ({
          type: "function",
          name,
          description,
          inputSchema: schema,
          strict: false,
        })),
        toolChoice: { type: "auto" },
      }),
      abortSignal: connection.signal,
      includeRawChunks: true,
      providerOptions: { openai: { store: false }, anthropic: { cacheControl: { type: "ephemeral" } } },
    });
    let reason: FinishReason | undefined;
    for await (const part of stream) {
      stall.refresh();
      const usage = usageIn(part);
      if (usage && !request.spent.includes(Object.assign(spent, usage))) request.spent.push(spent);
      if (part.type === "error") throw part.error;
      if (part.type === "finish") reason = part.finishReason;
      if (part.type === "tool-call") completion.calls.push(toolCall(part));
      if (part.type === "text-delta" && part.delta) {
        completion.text += part.delta;
        request.onText?.(completion.text);
      }
    }
    connection.signal.throwIfAborted();
    return finished(completion, reason);
  } catch (error) {
    throw connection.signal.aborted ? connection.signal.reason : explain(error, model);
  } finally {
    clearTimeout(stall);
    signal.removeEventListener("abort", abort);
    connection.abort();
  }
}

function toolCall({
  toolCallId: id,
  toolName: name,
  input,
  providerMetadata,
}: Extract<Part, { type: "tool-call" }>): ToolCall {
  const signature = providerMetadata?.compatible?.thoughtSignature;
  return { id, name, input: argumentsIn(input), ...(typeof signature === "string" && { signature }) };
}

/** What is not JSON stays text, for the toolbox to refuse in words that the model can act on. */
function argumentsIn(json: string): unknown {
  try {
    return JSON.parse(json.trim() || "{}");
  } catch {
    return json;
  }
}

function finished({ text, calls }: Completion, reason: FinishReason | undefined): Completion {
  if (!reason || reason.unified === "error" || (reason.unified === "other" && !reason.raw)) {
    throw new Error("the stream ended before the answer did");
  }
  const cutOffBy = calls.length === 0 && CUT_OFF_BY[reason.unified];
  if (!cutOffBy) return { text, calls };
  // No text would pass for a choice to stay silent, and the note alone for an answer.
  if (!text.trim()) throw new ModelFailure("rejected", `${cutOffBy} left no answer`, cutOffBy);
  return { text: `${text.trimEnd()}\n\n(This was cut off by ${cutOffBy}.)`, calls };
}

function usageIn(part: Part): Usage | undefined {
  if (part.type === "finish") {
    const [inputTokens, outputTokens] = [part.usage.inputTokens.total ?? 0, part.usage.outputTokens.total ?? 0];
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
