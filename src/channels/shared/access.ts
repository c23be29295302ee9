/** Which messages are admitted, and which parts of them. The rules are the same for every platform. */
import { randomBytes } from "node:crypto";
import { z } from "zod";
import { messageOf } from "../../util/errors.ts";
import { clip } from "../../util/text.ts";
import type { Channel, ChannelHost, Inbound } from "../channel.ts";
import { Albums } from "./albums.ts";
import type { Arrival } from "./arrival.ts";
import { asAttachment } from "./files.ts";
import { CODE_MINUTES } from "./pairings.ts";

const NAME_CHARS = 80;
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

function isCommand(text: string, host: ChannelHost): boolean {
  const word = /^\/(\w+)(?:\s|$)/.exec(text)?.[1]?.toLowerCase();
  return word !== undefined && host.commands().some(({ name }) => name === word);
}

export function withAccessRules(host: ChannelHost, { channel, allowed, prepare }: AccessOptions): Admit {
  const { people } = host;
  people.allow(channel.name, allowed);
  const albums = new Albums(host);

  async function rejectStranger({ sender, name = sender, audience, chatId }: Arrival): Promise<void> {
    const variable = `${channel.name.toUpperCase()}_ALLOW_FROM`;
    host.log.warn({ sender }, `Ignored a message from ${sender}. To allow them, add ${sender} to ${variable}.`);
    if (audience !== "direct" || !people.offersPairing) return;
    const code = await people.pairings.request({ channel: channel.name, sender, name: clip(name, NAME_CHARS) });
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
    const { fromBot, text, files = [], unsupported, sender, audience, album } = arrival;
    const isEmpty = !text.trim() && files.length === 0 && !unsupported;
    const isForUs = audience !== "overheard" || (isCommand(text, host) && !arrival.forwarded);
    if (fromBot || isEmpty || !(isForUs || album)) return false;
    if (!(await people.isLetIn(`${channel.name}:${sender}`))) {
      if (isForUs) await rejectStranger(arrival);
      return false;
    }
    if (!isForUs && !(await albums.acceptOrHold(arrival))) return false;
    const earlier = album && audience === "addressed" ? await albums.markAddressed(arrival) : [];
    for (const part of [...earlier, arrival]) {
      for (const message of messagesOf((await prepare?.(part)) ?? part, host)) await host.admit(message);
    }
    return true;
  };
}

/** Returns a message for the text and readable files, and one "I cannot read …" notice if anything else came. */
function messagesOf(
  { audience, name, files = [], unsupported, fromBot: _, ...message }: Arrival,
  host: ChannelHost,
): Inbound[] {
  const { chatId, key, sender, text, album } = message;
  const speaker = audience === "direct" ? undefined : clip(name ?? sender, NAME_CHARS);
  const attachments = files.flatMap((file) => asAttachment(file) ?? []);
  const readable = {
    ...message,
    speaker,
    name: name && clip(name, NAME_CHARS),
    ...(attachments.length > 0 && { attachments }),
  };

  const unreadable = unsupported ?? files.find((file) => !asAttachment(file))?.name;
  if (unreadable === undefined) return [readable];
  const what = clip(unreadable, NAME_CHARS);
  const refusal = `I cannot read ${what}. I can read text, images and text files.`;
  const notice = { chatId, sender, speaker, refusal, key: `${album ?? key} refused`, text: `[${what}]` };
  if (attachments.length === 0 && !text.trim()) return [notice];
  // The model does not see notices, so tell it in the message's text. A command must stay as it was typed.
  const remark = `[Sent with ${JSON.stringify(what)}, which cannot be read]`;
  return [notice, isCommand(text, host) ? readable : { ...readable, text: `${remark} ${text}`.trimEnd() }];
}
