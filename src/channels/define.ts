/** A chat platform that a user adds in the config. */
import { z } from "zod";
import { functionSchema, idSchema } from "../util/schemas.ts";

/** A person's message. Check that it really comes from the platform before you pass it on. */
export const incomingSchema = z.strictObject({
  /** The platform's id for the chat, with no spaces. Usher calls the chat `<channel>:<chat>`. */
  chat: idSchema,
  /** The same for every delivery of this message, and for no other in the chat. */
  id: idSchema,
  /** The platform's id for the person, as in `<CHANNEL>_ALLOW_FROM`. */
  sender: idSchema,
  text: z.string().default(""),
  /** The person's name, for pairing and for groups. */
  name: z.string().optional(),
  /** In a group: "addressed" if it mentions the bot or replies to it, and else "overheard", which gets no answer. */
  audience: z.enum(["direct", "addressed", "overheard"]).default("direct"),
  /** The text of the message that this one replies to. */
  quote: z.string().optional(),
  /** `ref` is what `download` needs. It is stored, so it must hold no secret. */
  files: z.array(z.strictObject({ name: z.string(), ref: z.string(), mediaType: z.string().optional() })).optional(),
});

/** What Usher gives each of a channel's functions. */
export interface ChannelContext {
  /**
   * Resolves once the message is stored, or turned away because its sender is not allowed. Acknowledge it to the
   * platform only then. If this rejects, nothing was stored, and passing the message again is safe.
   */
  receive(message: z.input<typeof incomingSchema>): Promise<void>;
  /** Obeys the proxy variables. */
  fetch: typeof fetch;
  /** Aborts when the function should give up. Pass it to whatever you wait for. */
  signal: AbortSignal;
}

export interface ChannelDefinition {
  /** Lower-case letters. It begins its chats' ids, and ends its webhook's path. */
  name: string;
  /** The longest text that one send can carry, in UTF-16 units. Longer replies are split. 4000 by default. */
  maxChars?: number;
  /**
   * Sends one piece of a reply, as plain text. `key` is the same for every attempt at this piece. Whatever it throws is
   * tried again later, except a permanent `SendError`.
   */
  send(message: { chat: string; text: string; key: string }, context: ChannelContext): Promise<unknown>;
  /** Answers GET and POST at `/webhooks/<name>`, which anyone may call. */
  webhook?(request: Request, context: ChannelContext): Promise<Response>;
  /** Polls or listens until the signal aborts. It runs in one process at a time, and is run again when it ends or throws. */
  run?(context: ChannelContext): Promise<unknown>;
  /** Fetches one of a message's `files`. */
  download?(ref: string, context: ChannelContext): Promise<Response>;
}

/** A channel of your own, for `channels` in the config. */
export function defineChannel(channel: ChannelDefinition): ChannelDefinition {
  return channel;
}

export const channelDefinition = z.strictObject({
  name: z.string().regex(/^[a-z]{1,32}$/, "expected up to 32 lower-case letters"),
  maxChars: z.int().min(20).optional(),
  send: functionSchema<ChannelDefinition["send"]>(),
  webhook: functionSchema<ChannelDefinition["webhook"]>().optional(),
  run: functionSchema<ChannelDefinition["run"]>().optional(),
  download: functionSchema<ChannelDefinition["download"]>().optional(),
});
