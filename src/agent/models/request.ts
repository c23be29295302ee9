/** The one form in which the rest of Usher writes a request, whichever model it is for. */
import type { Original, ToolCall, ToolResult } from "../../queue/records.ts";
import type { Image, Offer } from "../tools/tool.ts";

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

/** A word from the gateway to the model. */
export function remark(text: string, images?: Image[]): Message {
  return { role: "user", text: `[Gateway] ${text}`, images };
}
