import type { LanguageModelV3 } from "@ai-sdk/provider";
import type { Original } from "../../queue/records.ts";
import type { Limits } from "./context/limits.ts";
import type { ModelFailure } from "./errors.ts";
import type { Message } from "./request.ts";

/** The few things that providers disagree on. Everything else is sent to all of them in the strictest form. */
export interface Dialect {
  /** Every assistant message must have `reasoning_content`, even one that another model wrote. */
  wantsReasoning?: boolean;
  /** Every step of tool calls must have a thought signature, even one that another model wrote. */
  wantsSignatures?: boolean;
  takesPdfs?: boolean;
}

export interface Model extends Dialect {
  name: string;
  language: LanguageModelV3;
  /** It was made from the table of providers, and speaks the chat-completions API. */
  isChatApi?: boolean;
  /** The variable that holds its key, to name when the key is refused. */
  keyVariable?: string;
  limits: Limits;
  probe?(signal: AbortSignal): Promise<ModelFailure | undefined>;
}

/** A message's reasoning and signatures, if this model wrote it. No other model may be sent them. */
export function originalFor({ name }: Model, message: Message): Original | undefined {
  return message.role === "assistant" && message.original?.model === name ? message.original : undefined;
}
