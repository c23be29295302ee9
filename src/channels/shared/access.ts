/** Which messages are admitted. The rules are the same for every platform. */
import { randomBytes } from "node:crypto";
import { z } from "zod";
import { messageOf } from "../../util/errors.ts";
import { clip } from "../../util/text.ts";
import { MINUTE } from "../../util/units.ts";
import type { Channel, ChannelHost } from "../channel.ts";
import { Albums } from "./albums.ts";
import type { Arrival } from "./arrival.ts";
import { isCommand, isEmpty, messagesOf, NAME_CHARS, readContent } from "./content.ts";
import { CODE_MINUTES } from "./pairings.ts";

/** Platforms also report changes that nobody made, to messages of any age, so only a fresh edit may start a turn. */
const EDIT_STANDS_IN_MS = 10 * MINUTE;
const OFFER_TIMEOUT_MS = 10_000;

/** Resolves to true once the message is stored, or to false if it is ignored. Acknowledge it only after that. */
export type Admit = (arrival: Arrival) => Promise<boolean>;

/** Takes a platform's raw payload, and resolves once each message in it is stored or ignored. */
export type Receive = (payload: unknown) => Promise<void>;

interface AccessOptions {
  channel: Pick<Channel, "name" | "split" | "send">;
  allowed: ReadonlySet<string>;
  /** Runs just before admission, for work that strangers must not be able to cause. */
  prepare?(arrival: Arrival): Promise<Arrival>;
}

/** The schema of an `_ALLOW_FROM` variable. */
export function allowList(id: RegExp, expected: string): z.ZodType<string[], string | undefined> {
  return z
    .string()
    .default("")
    .transform((list) => list.split(/[\s,]+/).filter(Boolean))
    .refine((ids) => ids.every((each) => id.test(each)), `expected ${expected}, separated by commas`);
}

export function withAccessRules(host: ChannelHost, { channel, allowed, prepare }: AccessOptions): Admit {
  const { people } = host;
  people.allow(channel.name, allowed);
  const albums = new Albums(host);

  async function rejectStranger({ sender, name = sender, audience, chatId }: Arrival): Promise<void> {
    const variable = `${channel.name.toUpperCase()}_ALLOW_FROM`;
    host.log.warn({ sender }, `Ignored a message from ${sender}. To allow them, add ${sender} to ${variable}.`);
    if (audience !== "direct" || !people.offersPairing) return;
    const code = await people.pairings.request({ channel: channel.name, sender, name: clip(name, NAME_CHARS), chatId });
    if (!code) return;
    const offer = `I do not know you yet. Ask whoever runs me to approve the code ${code} within ${CODE_MINUTES} minutes.`;
    // Send it directly, not through the outbox, so that a stranger gets no chat in the store.
    for (const chunk of channel.split(offer, "plain")) {
      channel
        .send({ chatId, chunk, key: randomBytes(12).toString("hex") }, AbortSignal.timeout(OFFER_TIMEOUT_MS))
        .catch((error) => host.log.warn({ sender }, `A pairing code could not be sent: ${messageOf(error)}`));
    }
  }

  return async (arrival) => {
    const { fromBot, text, sender, audience, album, edit } = arrival;
    const isForUs = audience !== "overheard" || isCommand(text, host);
    if (fromBot || isEmpty(arrival) || !(isForUs || album || edit)) return false;
    if (!(await people.isLetIn(`${channel.name}:${sender}`))) {
      if (isForUs && !edit) await rejectStranger(arrival);
      return false;
    }
    if (edit) {
      if (await host.edit(readContent(arrival, host).message)) {
        // It may have brought something that cannot be read. A message gets only one such notice.
        const notice = messagesOf({ ...arrival, quote: undefined }, host).find(({ refusal }) => refusal);
        if (notice) await host.admit(notice);
        return true;
      }
      // The edit has overtaken its message, or has added the mention. Either way, it stands for the message.
      if (!isForUs || Date.now() - edit.sentAt > EDIT_STANDS_IN_MS) return false;
    }
    if (!isForUs && !(await albums.acceptOrHold(arrival))) return false;
    const earlier = album && audience === "addressed" ? await albums.markAddressed(arrival) : [];
    for (const part of [...earlier, arrival]) {
      for (const message of messagesOf((await prepare?.(part)) ?? part, host)) await host.admit(message);
    }
    return true;
  };
}
