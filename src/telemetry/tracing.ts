/** One trace for each message. Its context is stored with the message, so every process adds to the same trace. */
import {
  type Attributes,
  isSpanContextValid,
  ROOT_CONTEXT,
  type Span,
  type SpanContext,
  SpanStatusCode,
  trace,
} from "@opentelemetry/api";
import type { Spent } from "../queue/protocol.ts";
import type { Env } from "../util/env.ts";

/** Starts exporting if the standard variables ask for it, and returns what flushes and stops that. */
export async function startTracing(env: Env): Promise<() => Promise<void>> {
  const asked = env.OTEL_EXPORTER_OTLP_ENDPOINT ?? env.OTEL_EXPORTER_OTLP_TRACES_ENDPOINT ?? env.OTEL_TRACES_EXPORTER;
  if (!asked) return async () => {};
  const { NodeSDK } = await import("@opentelemetry/sdk-node");
  process.env.OTEL_SERVICE_NAME ??= "usher";
  const sdk = new NodeSDK({ metricReaders: [], logRecordProcessors: [] });
  sdk.start();
  return () => sdk.shutdown().catch(() => {});
}

/** A span's context as a W3C `traceparent`; undefined when nothing is tracing. */
export function traceparentOf(span: Span): string | undefined {
  const context = span.spanContext();
  return isSpanContextValid(context) ? `00-${context.traceId}-${context.spanId}-0${context.traceFlags & 1}` : undefined;
}

function parse(traceparent: string): SpanContext {
  const [, traceId = "", spanId = "", flags] = traceparent.split("-");
  return { traceId, spanId, traceFlags: Number(flags), isRemote: true };
}

/** Work for several messages goes into the newest one's trace, and links to the others'. For none, it starts a trace. */
export function startSpan(
  name: string,
  messages: readonly { trace?: string }[],
  attributes: Attributes,
  startTime?: number,
): Span {
  const contexts = messages.flatMap((message) => (message.trace ? [parse(message.trace)] : []));
  const parent = contexts.pop();
  const options = { attributes, startTime, links: contexts.map((context) => ({ context })) };
  return trace
    .getTracer("usher")
    .startSpan(name, options, parent ? trace.setSpanContext(ROOT_CONTEXT, parent) : ROOT_CONTEXT);
}

/** Error messages stay out of the span: they can hold URLs with secrets in them. */
export async function inSpan<T>(span: Span, work: (span: Span) => Promise<T>): Promise<T> {
  try {
    return await work(span);
  } catch (error) {
    if (error instanceof Error && error.name === "AbortError") span.setAttribute("aborted", true);
    else span.setStatus({ code: SpanStatusCode.ERROR });
    throw error;
  } finally {
    span.end();
  }
}

export function usageAttributes(spent: readonly Spent[]): Attributes {
  const { model, inputTokens, outputTokens } = spent.at(-1) ?? {};
  return {
    "gen_ai.request.model": model,
    "gen_ai.usage.input_tokens": inputTokens,
    "gen_ai.usage.output_tokens": outputTokens,
  };
}
