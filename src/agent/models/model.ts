/** A model, and the one form in which the rest of Usher writes requests to any of them. */
import type { LanguageModelV3 } from "@ai-sdk/provider";
import type { Original, ToolCall, ToolResult } from "../../queue/records.ts";
import type { Image, Offer } from "../tools/tool.ts";
import type { Limits } from "./limits.ts";

/** The few things that providers disagree on. Everything else is sent to all of them in the strictest form. */
export interface Dialect {
  /** Every assistant message must have `reasoning_content`, even one that another model wrote. */
  wantsReasoning?: boolean;
  /** Every step of tool calls must have a thought signature, even one that another model wrote. */
  wantsSignatures?: boolean;
}

export interface Model extends Dialect {
  name: string;
  language: LanguageModelV3;
  /** It was made from the table of providers, and speaks the chat-completions API. */
  isChatApi?: boolean;
  /** The variable that holds its key, to name when the key is refused. */
  keyVariable?: string;
  limits: Limits;
}

/** A tool call with its result, so that one can never be sent without the other. */
export interface ToolUse extends Pick<ToolCall, "id" | "name">, Pick<ToolResult, "output" | "isError"> {
  /** Names this call, and no other in the chat. */
  key: string;
  input: object;
  images: Image[];
}

/** Messages may come in any order, and may be empty. */
export type Message =
  | { role: "user"; text: string; images?: Image[] }
  | { role: "assistant"; text: string; uses?: ToolUse[]; original?: Original };

export interface Request {
  /** Providers cache the `stable` part by itself, so that a change to `notes` does not cost it. */
  system: { stable: string; notes: string };
  tools: readonly Offer[];
  messages: Message[];
}

/** Something that the operator should know about a model. */
export interface ModelProblem {
  problem: string;
  fix: string;
}

/** A message from the gateway to the model. */
export function remark(text: string, images?: Image[]): Message {
  return { role: "user", text: `[Gateway] ${text}`, images };
}

/** A message's reasoning and signatures, if this model wrote it. No other model may be sent them. */
export function originalFor({ name }: Model, message: Message): Original | undefined {
  return message.role === "assistant" && message.original?.model === name ? message.original : undefined;
}

export function usesOf(message: Message | undefined): ToolUse[] {
  return (message?.role === "assistant" && message.uses) || [];
}
