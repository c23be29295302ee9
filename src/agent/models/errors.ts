/** What a provider's error means, and what to do about it. The status alone does not say: no credit is 400, 402 or 429. */
import { APICallError, InvalidPromptError, LoadAPIKeyError, UnsupportedFunctionalityError } from "@ai-sdk/provider";
import { ProxyError, rootCause, UNSENDABLE } from "../../util/errors.ts";

const DETAIL_CHARS = 2000;

export type FailureKind =
  /** Worth another try. */
  | "temporary"
  /** The model cannot be used until the operator fixes something, such as its key. */
  | "broken"
  /** Something in the form of this request was refused. */
  | "rejected"
  /** The request was understood, but what it says was refused. */
  | "declined"
  /** The model answered, but the answer was of no use. */
  | "unusable"
  | "overflow"
  | "no-tools";

/** Its message is fit to show in the chat; `detail` is the provider's own text, for the log. */
export class ModelFailure extends Error {
  readonly kind: FailureKind;
  readonly detail: string;
  /** What the operator can do, if we know. */
  readonly fix: string | undefined;
  readonly retryAfterMs: number;

  constructor(kind: FailureKind, message: string, more: { detail?: string; fix?: string; retryAfterMs?: number } = {}) {
    super(message);
    this.kind = kind;
    this.detail = more.detail ?? "";
    this.fix = more.fix;
    this.retryAfterMs = more.retryAfterMs ?? 0;
  }

  get withFix(): string {
    return this.fix ? `${this.message}; ${this.fix}` : this.message;
  }
}

const NO_CREDIT =
  /credit balance|insufficient[ _](quota|balance|credits|funds)|more credits|key limit exceeded|credits are depleted|billing_(error|hard_limit)|blocked_api_access|usage limits/i;
const WRONG_KEY = /api.?key (is )?(not valid|invalid|expired)|api_key_invalid|(invalid|incorrect|valid).(x-)?api.?key/i;
const MODERATION = /moderation|flagged|content.(filter|policy|management|exists risk)|usage polic|prohibited.content/i;
const NO_TOOLS =
  /not support (tool|function)|(tools?|tool use|tool calling|function calling)\W+(is |are )?not (supported|enabled)|that support tool|enable-auto-tool-choice|requires --jinja/i;
/** Some servers say this with a 404 or a 500, which would otherwise count against the model. */
const NO_IMAGES = /support.{0,40}image|image.{0,40}support|not a multimodal|missing data required for image/i;
const NO_MODEL =
  /model_not_found|model.{0,80}(not found|not exist|decommissioned)|(invalid|unknown|not a valid) model|supported api model names/i;
const OVERFLOW =
  /context.(length|window|size|limit)|(prompt|input) (is )?too long|too many tokens|maximum.*tokens.*exceed|token count.*exceeds|reduce the length|maximum (prompt|model) length/i;
/** A request that is larger than a whole minute's allowance will never pass, though its status may be 429. */
const OVER_ALLOWANCE = /request too large for/i;
/** llama.cpp, when requests that each fit have filled its memory together. */
const MEMORY_FULL = /context size has been exceeded/i;
/** Local servers answer 500 when a chat template refuses the conversation, or a tool's schema does not compile. */
const TEMPLATE = /jinja|template|grammar|schema/i;
/** Groq answers 400 when the model has garbled a tool call. */
const BAD_CALL = /tool_use_failed/;

/** Parts of an error that repeat the prompt or the answer. They are removed, so that no pattern matches them. */
const ECHOED = /"(?:failed_generation|flagged_input|input)":\s*"(?:[^"\\]|\\.)*"?/g;

const STATED_LIMITS = [
  /"n_ctx":\s*(\d+)/,
  /(\d+) maximum/,
  /context limit:[\d +]+> (\d+)/,
  /(?:context (?:length|size|window)|(?:prompt|model) length|tokens allowed|\bLimit|configured limit)(?! by)\D{1,12}(\d{3,})/,
];

/** The size of the model's context, if an overflow error gives it. */
export function statedLimit({ detail }: ModelFailure): number | undefined {
  const text = detail.replace(/(?<=\d),(?=\d{3})/g, "");
  const found = STATED_LIMITS.map((pattern) => pattern.exec(text)?.[1]).find(Boolean);
  return found ? Number(found) : undefined;
}

export function explain(error: unknown, { name, keyVariable }: { name: string; keyVariable?: string }): ModelFailure {
  if (error instanceof ModelFailure) return error;
  const root = rootCause(error);
  if (root.error instanceof ProxyError)
    return new ModelFailure("temporary", `the connection to ${name} failed: ${root.text}`);
  const answer = APICallError.isInstance(error) ? error : undefined;
  const detail = (answer?.responseBody || (error instanceof Error ? root.text : `${JSON.stringify(error)}`))
    .slice(0, DETAIL_CHARS)
    .replace(ECHOED, "…");
  // An error in the middle of a stream has its status in its body, if anywhere.
  const status = answer?.statusCode ?? Number(/"code":"?([45]\d\d)\b/.exec(detail)?.[1] ?? 0);
  const retryAfterMs = Number(answer?.responseHeaders?.["retry-after"]) * 1000 || 0;
  const failure = (kind: FailureKind, message: string, fix?: string): ModelFailure =>
    new ModelFailure(kind, message, { detail, fix, retryAfterMs });
  const key = keyVariable ? `the key in ${keyVariable}` : "its key";

  if (root.code === "ERR_INVALID_CHAR")
    return new ModelFailure("broken", `${key} has ${UNSENDABLE}`, { fix: "copy it again, and restart" });
  if (status === 402 || NO_CREDIT.test(detail))
    return failure("broken", `${name} is out of credit`, `add some to the account of ${key}`);
  if (status === 401 || WRONG_KEY.test(detail) || LoadAPIKeyError.isInstance(error))
    return failure("broken", `${name} refused ${key}`, "put a valid one there, and restart");
  if (
    status === 413 ||
    OVER_ALLOWANCE.test(detail) ||
    (status !== 429 && OVERFLOW.test(detail) && !MEMORY_FULL.test(detail))
  )
    return failure("overflow", `it is too long for ${name}`, "send less, or use a model with a larger context");
  if (status === 429)
    return failure("temporary", `${name} answered with HTTP 429`, "it is over its rate limit, so wait a little");
  if (MODERATION.test(detail))
    return failure("declined", `${name} refused this request for its content`, "try other words");
  if (NO_TOOLS.test(detail)) return failure("no-tools", `${name} cannot use tools`);
  if (NO_IMAGES.test(detail)) return failure("rejected", `${name} did not accept an image`);
  if (status === 404 || NO_MODEL.test(detail)) {
    const fix = name.startsWith("ollama/")
      ? `run \`ollama pull ${name.slice("ollama/".length)}\``
      : "check its name and address";
    return failure("broken", `there is no model ${name}`, fix);
  }
  if (status === 403) return failure("broken", `${name} refused ${key}`, "check that the key may use this model");
  if (UnsupportedFunctionalityError.isInstance(error) || InvalidPromptError.isInstance(error))
    return failure("rejected", `${name} cannot take this request`);
  const start = name.startsWith("ollama/") ? "`ollama serve` starts it" : "If it is, check its address";
  const fix = root.code === "ECONNREFUSED" ? `is it running? ${start}` : undefined;
  if (status < 400) return failure("temporary", `the connection to ${name} failed`, fix);
  const isTemplate = status === 500 && TEMPLATE.test(detail);
  const isTemporary = BAD_CALL.test(detail) || ((answer?.isRetryable ?? status >= 500) && !isTemplate);
  return failure(isTemporary ? "temporary" : "rejected", `${name} answered with HTTP ${status}`);
}
