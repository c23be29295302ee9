/** One model call, with quick retries. Inngest's own first retry would come after 15 s or more. */
import { APICallError, type ModelMessage, streamText, type ToolSet } from "ai";
import { messageOf } from "../errors.ts";
import type { ToolCall } from "../queue/records.ts";
import { clip, formatDuration } from "../queue/text.ts";
import { pause } from "../time.ts";
import type { Model } from "./models.ts";

const RETRY_DELAYS_MS = [500, 1500, 3000];
/** However a model fails, retrying stops this long after its first failure, and the person is told. */
const RETRY_BUDGET_MS = 15_000;

export interface CompletionRequest {
  system: string;
  messages: ModelMessage[];
  tools: ToolSet;
  signal: AbortSignal;
  /** How long the model may send nothing. */
  stallMs: number;
  /** Called with all the text so far, as it grows. */
  onText(text: string): void;
}

export interface Completion {
  text: string;
  calls: ToolCall[];
}

/** Its message is fit to show in the chat; `detail` is the provider's own text, for the log. */
export class ModelFailure extends Error {
  readonly detail: string;
  readonly retryAfterMs: number | undefined;

  constructor(message: string, detail: string, retryAfterMs?: number) {
    super(message);
    this.detail = detail;
    this.retryAfterMs = retryAfterMs;
  }
}

export async function complete(model: Model, request: CompletionRequest): Promise<Completion> {
  let giveUpAt = Number.POSITIVE_INFINITY;
  for (let attempt = 0; ; attempt++) {
    const startedAt = Date.now();
    try {
      return await stream(model, request);
    } catch (error) {
      request.signal.throwIfAborted();
      const failure = explain(error, model);
      const delay = RETRY_DELAYS_MS[attempt];
      giveUpAt = Math.min(giveUpAt, Date.now() + RETRY_BUDGET_MS);
      if (failure.retryAfterMs === undefined || delay === undefined) throw failure;
      const waitMs = Math.max(delay, failure.retryAfterMs);
      // The next attempt is expected to take as long to fail as this one did.
      if (Date.now() + waitMs + (Date.now() - startedAt) > giveUpAt) throw failure;
      await pause(waitMs, request.signal);
    }
  }
}

async function stream(model: Model, request: CompletionRequest): Promise<Completion> {
  const { system, messages, tools, signal, stallMs } = request;
  signal.throwIfAborted();
  const connection = new AbortController();
  const abort = (): void => connection.abort(signal.reason);
  const stall = setTimeout(() => {
    connection.abort(new ModelFailure(`the model sent nothing for ${formatDuration(stallMs)}`, "stalled"));
  }, stallMs);
  signal.addEventListener("abort", abort);
  const completion: Completion = { text: "", calls: [] };
  try {
    const { fullStream } = streamText({
      model: model.language,
      system,
      messages,
      tools,
      abortSignal: connection.signal,
      maxRetries: 0,
      providerOptions: { openai: { store: false } },
      onError: () => {},
    });
    // Errors and aborts arrive as parts of the full stream; the text stream would swallow them.
    for await (const part of fullStream) {
      stall.refresh();
      if (part.type === "error") throw part.error;
      if (
        part.type === "finish" &&
        (part.finishReason === "error" || (part.finishReason === "other" && !part.rawFinishReason))
      ) {
        throw new Error("the stream ended before the answer did");
      }
      if (part.type === "text-delta") {
        completion.text += part.text;
        request.onText(completion.text);
      } else if (part.type === "tool-call") {
        const signature = part.providerMetadata?.compatible?.thoughtSignature;
        const { toolCallId: id, toolName: name, input } = part;
        completion.calls.push({ id, name, input, ...(typeof signature === "string" && { signature }) });
      }
    }
    connection.signal.throwIfAborted();
    return completion;
  } catch (error) {
    throw connection.signal.aborted ? connection.signal.reason : error;
  } finally {
    clearTimeout(stall);
    signal.removeEventListener("abort", abort);
    connection.abort();
  }
}

function explain(error: unknown, { name, keyVariable }: Model): ModelFailure {
  if (error instanceof ModelFailure) return error;
  const detail = clip(error instanceof Error ? messageOf(error) : JSON.stringify(error), 500);
  const status = APICallError.isInstance(error) ? error.statusCode : undefined;
  if (!APICallError.isInstance(error) || status === undefined || status < 400) {
    return new ModelFailure(`the connection to ${name} failed`, detail, 0);
  }
  if (status === 401 || status === 403) return new ModelFailure(`${name} refused the key in ${keyVariable}`, detail);
  const retryAfterMs = Number(error.responseHeaders?.["retry-after"]) * 1000 || 0;
  return new ModelFailure(`${name} answered with HTTP ${status}`, detail, error.isRetryable ? retryAfterMs : undefined);
}
