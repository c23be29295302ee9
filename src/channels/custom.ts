/** Gives a user's channel what ours have: access rules, pairing and splitting. */
import { z } from "zod";
import type { Env } from "../util/env.ts";
import { InputError } from "../util/errors.ts";
import { chatIdSchema } from "../util/schemas.ts";
import { parseInput } from "../util/wire.ts";
import type { Channel, ChannelHost } from "./channel.ts";
import { type ChannelContext, type ChannelDefinition, incomingSchema } from "./define.ts";
import { allowList, withAccessRules } from "./shared/access.ts";
import { plainText } from "./shared/markup.ts";
import { repeat } from "./shared/persist.ts";
import { splitter } from "./shared/split.ts";

const RERUN_AFTER_MS = 1000;

export function customChannel(definition: ChannelDefinition, env: Env, host: ChannelHost): Channel {
  const { name, maxChars = 4000, send, webhook, run, download } = definition;
  const context = (signal: AbortSignal): ChannelContext => ({ receive, fetch: host.network.fetch, signal });
  const channel: Omit<Channel, "summary"> = {
    name,
    split: splitter({ maxChars, markup: plainText }),
    async send({ chatId, chunk, key }, signal) {
      await send({ chat: chatId.slice(name.length + 1), text: chunk.text, key }, context(signal));
    },
  };
  const allowed = new Set(allowList(/./, "ids").parse(env[`${name.toUpperCase()}_ALLOW_FROM`]));
  const admit = withAccessRules(host, { channel, allowed });

  async function receive(message: unknown): Promise<void> {
    const { chat, id, text, ...rest } = parseInput(incomingSchema, message);
    if (rest.files?.length && !download) throw new InputError(`The ${name} channel has "files", but no "download".`);
    const { chat: chatId } = parseInput(z.object({ chat: chatIdSchema }), { chat: `${name}:${chat}` });
    await admit({ ...rest, chatId, key: id, text: text.toWellFormed() });
  }

  return {
    ...channel,
    summary: webhook || run ? `your own, ${allowed.size} allowed` : "your own, send-only",
    webhook: webhook && (async (request) => webhook(request, context(request.signal))),
    download: download && (async ({ ref }, signal) => download(ref, context(signal))),
    run:
      run &&
      (() =>
        host.whileLeader(`channel ${name}`, (signal) =>
          repeat({ what: `run the ${name} channel`, log: host.log, signal }, RERUN_AFTER_MS, async () =>
            run(context(signal)),
          ),
        )),
  };
}
