import type { SendFailure } from "../queue/protocol.ts";
import type { Logger } from "../telemetry/log.ts";

/** A person's message, verified and parsed. */
export interface Inbound {
  chatId: string;
  /** The same for every delivery of this message, and for no other message in the chat. */
  key: string;
  sender: string;
  text: string;
  /** The sender's name, where the chat has several people. */
  speaker?: string;
  via?: "button";
}

/** What the gateway lends a channel. */
export interface ChannelHost {
  /** Resolves once the message is committed. Acknowledge nothing before that. */
  admit(message: Inbound): Promise<unknown>;
  /** Where platforms reach this gateway, if they can. */
  publicUrl: string | undefined;
  log: Logger;
}

export interface Channel {
  /** The first part of its chats' ids, and the last part of its webhook's path. */
  readonly name: string;
  /** How it is connected, for the operator. */
  readonly summary: string;
  /** Cuts a reply into what one send can carry. The same text must always give the same chunks. */
  split(text: string): string[];
  /** Throws a `SendError` to say whether trying again can help. Any other error is taken as temporary. */
  send(chatId: string, chunk: string, signal: AbortSignal): Promise<void>;
  typing?: { everyMs: number; show(chatId: string, signal: AbortSignal): Promise<void> };
  webhook?(request: Request): Promise<Response>;
  /** Background work such as polling. It deals with its own errors, and ends when `signal` aborts. */
  run?(signal: AbortSignal): Promise<void>;
}

export class SendError extends Error {
  readonly failure: SendFailure;

  constructor(failure: SendFailure) {
    super(failure.reason);
    this.failure = failure;
  }
}
