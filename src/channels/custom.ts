/** Gives a user's channel what ours have: access rules, pairing and splitting. */
import { z } from "zod";
import type { Env } from "../util/env.ts";
import { InputError, messageOf, rootCause } from "../util/errors.ts";
import { chatIdSchema, idSchema } from "../util/schemas.ts";
import { MINUTE, SECOND } from "../util/units.ts";
import { parseInput } from "../util/wire.ts";
import { type Channel, type ChannelHost, SendError } from "./channel.ts";
import type { ChannelContext, ChannelDefinition, MessageContent, ReceivedMessage } from "./define.ts";
import { allowList, withAccessRules } from "./shared/access.ts";
import { type Arrival, type Excerpt, UNKNOWN_KIND } from "./shared/arrival.ts";
import { plainText } from "./shared/format/markup.ts";
import { splitter } from "./shared/format/split.ts";
import { repeat } from "./shared/persist.ts";

/** A wait in the wrong unit must not silence a chat for good. */
const LONGEST_WAIT_MS = 60 * MINUTE;

/** Model APIs refuse half a surrogate pair, as from a text that was cut in an emoji. */
const wellFormed = z.string().transform((text) => text.toWellFormed());

/** A smaller number is a time in seconds. */
const YEAR_2001_MS = 1e12;

interface Schemas {
  message: z.ZodType<Arrival, ReceivedMessage>;
  deletion: z.ZodType<{ chat: string; id: string }>;
}

function schemasOf({ name, download }: ChannelDefinition): Schemas {
  const ids = { chat: idSchema.transform((chat) => `${name}:${chat}`).pipe(chatIdSchema), id: idSchema };
  const file = { name: wellFormed, ref: z.string(), mediaType: z.string().optional(), voice: z.boolean().optional() };
  const content = z.strictObject({
    text: wellFormed.default(""),
    name: wellFormed.optional(),
    files: z
      .array(z.strictObject(file))
      .refine((files) => download || files.length === 0, 'the channel has no "download"')
      .optional(),
    unreadable: z.union([wellFormed, z.boolean()], "expected a string or a boolean").optional(),
  });
  const excerptOf = ({ text, name, files, unreadable }: z.output<typeof content>): Excerpt => ({
    ...{ text, files, from: name },
    unsupported: unreadable === true ? UNKNOWN_KIND : unreadable || undefined,
  });
  const excerpt = content.transform(excerptOf);
  const asContent = (quote: string | MessageContent): MessageContent =>
    typeof quote === "string" ? { text: quote } : quote;
  const message = content
    .extend({
      ...ids,
      sender: idSchema,
      audience: z.enum(["direct", "addressed", "overheard"]).default("direct"),
      quote: z.preprocess(asContent, excerpt).optional(),
      forward: excerpt.optional(),
      editedAt: z.number().min(YEAR_2001_MS, "expected milliseconds since 1970").optional(),
      deleted: z.boolean().optional(),
    })
    .transform((given): Arrival => {
      const { chat: chatId, id: key, sender, name, audience, quote, forward, editedAt } = given;
      const { text, files, unsupported } = excerptOf(given);
      return {
        ...{ chatId, key, sender, name, audience, text, files, unsupported, quote },
        forwards: forward && [forward],
        // A channel does not say when the message was first sent, so any fresh edit can stand for one never received.
        edit: editedAt === undefined ? undefined : { version: editedAt, sentAt: editedAt },
      };
    });
  return { message, deletion: z.object(ids) };
}

/** A `SendError` is known by its name, since the channel's file may import another copy of this package. */
function asSendError(error: unknown): SendError {
  const { name, failure, cause } = Object(error);
  const reason = cause instanceof Error ? `${messageOf(error)} (${rootCause(error).text})` : messageOf(error);
  const { kind, afterMs } = Object(name === "SendError" && failure);
  if (kind === "permanent") return new SendError({ kind, reason });
  // A missing Retry-After header easily becomes 0 or NaN. Those get the usual back-off.
  const wait = afterMs > 0 ? Math.min(Math.ceil(afterMs), LONGEST_WAIT_MS) : undefined;
  return new SendError({ kind: "temporary", reason, afterMs: wait });
}

async function sending(send: () => Promise<unknown>): Promise<void> {
  try {
    await send();
  } catch (error) {
    throw asSendError(error);
  }
}

export function customChannel(definition: ChannelDefinition, env: Env, host: ChannelHost): Channel {
  const { name, maxChars = 4000 } = definition;
  const [webhook, run] = [definition.webhook?.bind(definition), definition.run?.bind(definition)];
  const download = definition.download?.bind(definition);
  const sendFile = definition.sendFile?.bind(definition);
  const chatOf = (chatId: string): string => chatId.slice(name.length + 1);
  const context = (signal: AbortSignal): ChannelContext => ({ receive, fetch: host.network.fetch, signal });
  const allowed = new Set(allowList(/./, "ids").parse(env[`${name.toUpperCase()}_ALLOW_FROM`]));
  const channel: Channel = {
    name,
    summary: webhook || run ? "your own" : "your own, send-only",
    split: splitter({ maxChars, markup: plainText }),
    send: ({ chatId, chunk, key }, signal) =>
      sending(() => definition.send({ chat: chatOf(chatId), text: chunk.text, key }, context(signal))),
    sendFile:
      sendFile &&
      (({ chatId, name, mediaType, bytes, key }, signal) =>
        sending(() => sendFile({ chat: chatOf(chatId), name, mediaType, bytes, key }, context(signal)))),
    webhook: webhook && (async (request) => webhook(request, context(request.signal))),
    download: download && (async ({ ref }, signal) => download(ref, context(signal))),
    run: run && (() => host.whileLeader(`channel ${name}`, keepRunning)),
  };
  const admit = withAccessRules(host, { channel, allowed });
  const schemas = schemasOf(definition);

  async function receive(message: unknown): Promise<void> {
    try {
      if (Object(message).deleted === true) {
        const { chat, id } = parseInput(schemas.deletion, message);
        await host.withdraw(chat, id);
      } else await admit(parseInput(schemas.message, message));
    } catch (error) {
      // A webhook's 400 goes to the platform, where the channel's author would not see it.
      if (error instanceof InputError)
        host.log.warn(`The ${name} channel gave receive a bad message: ${error.message}`);
      throw error;
    }
  }

  /** Each run has a signal of its own, so that a connection which it leaves open is closed before the next. */
  function keepRunning(signal: AbortSignal): Promise<void> {
    return repeat(
      { what: `run the ${name} channel`, log: host.log, outages: host.outages, signal },
      SECOND,
      async () => {
        const own = new AbortController();
        signal.addEventListener("abort", () => own.abort(), { signal: own.signal });
        try {
          await run?.(context(own.signal));
        } finally {
          own.abort();
        }
      },
    );
  }

  return channel;
}
