import type { SendFailure } from "../queue/protocol.ts";
import type { Attachment, Button, Forward } from "../queue/records.ts";
import type { Collection } from "../store/collection.ts";
import type { WhileLeader } from "../store/leader.ts";
import type { Logger } from "../telemetry/log.ts";
import type { Network } from "../util/network/network.ts";
import type { Outages } from "./shared/outages.ts";
import type { People } from "./shared/people.ts";

/** A person's message, verified, parsed and from an allowed sender. */
export interface Inbound {
  chatId: string;
  /** The same for every delivery of this message, and for no other message in the chat. */
  key: string;
  sender: string;
  /** The text or caption. It may be empty beside an attachment. For a button press, the button's command. */
  text: string;
  /** The sender's name, where the chat has several people. */
  speaker?: string;
  /** What the sender calls themselves. */
  name?: string;
  via?: "button";
  forwards?: Forward[];
  /** The text of the message that this one replies to, and who wrote that. */
  quote?: string;
  quoteFrom?: string;
  /** Downloaded later, through `Channel.download`. */
  attachments?: Attachment[];
  /** Messages with the same album share a turn. */
  album?: string;
  /** Set if it has been edited, and higher for each later edit. */
  version?: number;
  /** Answers the message with this notice instead of a turn, as for a kind of content that is not supported. */
  refusal?: string;
}

/** What the gateway lends a channel. */
export interface ChannelHost {
  /** Resolves once the message is committed. Acknowledge nothing before that. */
  admit(message: Inbound): Promise<unknown>;
  /** Corrects the message with this key, unless it has a later `version`. False if there is no such message. */
  edit(message: Inbound): Promise<boolean>;
  /** For a message that was deleted on the platform. It does nothing for one that was never admitted. */
  withdraw(chatId: string, key: string): Promise<unknown>;
  /** Whether a model for speech is set. */
  hearsAudio: boolean;
  /** For a send that the platform accepted, and later reported as failed. */
  deliveryFailed(chatId: string, reason: string): Promise<void>;
  collection<T>(name: string): Collection<T>;
  people: People;
  outages: Outages;
  whileLeader: WhileLeader;
  /** The chat commands, for a platform's menu. Names have no slash. */
  commands(): { name: string; description: string }[];
  /** Where platforms reach this gateway, if they can. */
  publicUrl: string | undefined;
  /** For every connection to the platform, so that the proxy variables are obeyed. */
  network: Network;
  log: Logger;
}

export interface Chunk {
  /** In the platform's own markup. */
  text: string;
  /** The same with no markup, for when the platform refuses `text`. */
  plain: string;
}

export interface Outgoing {
  chatId: string;
  chunk: Chunk;
  /** 24 hex digits that are the same for every attempt at this chunk: an idempotency key. */
  key: string;
  /** On a reply's last chunk. */
  buttons?: Button[];
}

export interface OutgoingFile extends Pick<Outgoing, "chatId" | "key"> {
  name: string;
  mediaType: string;
  /** From 1 byte to 10 MiB. */
  bytes: Uint8Array<ArrayBuffer>;
}

export interface Channel {
  /** The first part of its chats' ids, and the last part of its webhook's path. */
  readonly name: string;
  /** How it is connected, for the operator. */
  readonly summary: string;
  /** Renders a reply, cut into what one send can carry. The same text must always give the same chunks. */
  split(text: string, format: "markdown" | "plain"): Chunk[];
  /** Throws a `SendError` to say whether trying again can help. Any other error is taken as temporary. */
  send(outgoing: Outgoing, signal: AbortSignal): Promise<void>;
  /** Like `send`, with two minutes to do it in. An image should show as one, where the platform takes it as one. */
  sendFile?(file: OutgoingFile, signal: AbortSignal): Promise<void>;
  /** Whether it shows buttons. If not, a reply's text says what to type instead. */
  readonly hasButtons?: boolean;
  /** The id of a person's direct chat, where that follows from their own id. */
  directChat?(sender: string): string;
  typing?: {
    everyMs: number;
    show(chatId: string, signal: AbortSignal): Promise<void>;
    /** For an indicator that does not fade by itself. */
    hide?(chatId: string, signal: AbortSignal): Promise<void>;
  };
  /** The answer so far, as plain text of any length. The real reply is sent apart from it, and it is then removed. */
  preview?: {
    everyMs(chatId: string): number;
    /** Returns a handle, which comes back with the next update. */
    show(chatId: string, text: string, handle: string | undefined, signal: AbortSignal): Promise<string | undefined>;
    remove(chatId: string, handle: string, signal: AbortSignal): Promise<void>;
  };
  /** Returns the platform's response; the gateway checks its status and limits its size. */
  download?(attachment: Attachment, signal: AbortSignal): Promise<Response>;
  /** Answers GET and POST at `/webhooks/<name>`. */
  webhook?(request: Request): Promise<Response>;
  /** The platform's own limit on a webhook's body, where it is over 1 MiB. */
  maxBodyMib?: number;
  /** Background work such as polling. It deals with its own errors, and ends when `signal` aborts. */
  run?(signal: AbortSignal): Promise<void>;
  /** Asks the platform who we are, and returns that. Its error says what is wrong and which variable to mend. */
  verify?(signal: AbortSignal): Promise<string>;
}

/** Thrown by a channel's `send`, to say whether trying again can help. */
export class SendError extends Error {
  override readonly name = "SendError";
  /** What the constructor was given. */
  readonly failure: SendFailure;

  /** "permanent" gives the reply up. "temporary" tries again, after `afterMs` if given. The operator sees `reason`. */
  constructor(failure: SendFailure) {
    // Nothing checks the types of a config file.
    super(failure.reason ?? "a SendError needs { kind, reason }");
    this.failure = failure;
  }
}

/** Answers GET and POST at `/webhooks/<name>`, which may end in a parameter such as `/:id`. It checks its own secret. */
export type Webhook = Pick<Channel, "name" | "webhook" | "maxBodyMib"> & {
  /** It also answers PUT, and is handed a body of any size, which it must read as a stream. */
  takesUploads?: boolean;
};
