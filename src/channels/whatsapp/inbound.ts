import { z } from "zod";
import type { ChannelHost } from "../channel.ts";
import type { Admit, Receive } from "../shared/access.ts";
import type { Arrival, Excerpt } from "../shared/arrival.ts";
import { UNKNOWN } from "../shared/arrival.ts";
import { line, lines } from "../shared/lines.ts";
import { explain, graphError } from "./api.ts";
import { contentOf } from "./content.ts";
import { chatOf, type Identities } from "./identities.ts";
import type { RecentMessages } from "./recent.ts";

/** A phone number, or a user id such as US.1349. One that is hidden can be absent or empty. */
const person = z
  .string()
  .regex(/^[\w.]+$/)
  .optional()
  .catch(undefined);

/** Only what it takes to answer is required, so that a message with anything odd in it can still get a notice. */
const message = z.looseObject({ id: z.string(), from: person, from_user_id: person });

const press = z.object({ interactive: z.object({ button_reply: z.object({ id: z.string() }) }) });
const deletion = z.object({ revoke: z.object({ original_message_id: z.string() }) });
const correction = z.object({
  timestamp: z.coerce.number().positive(),
  edit: z.object({ original_message_id: z.string(), message: z.looseObject({}) }),
});

const references = z.object({
  context: z
    .object({
      id: z.string(),
      forwarded: z.boolean(),
      frequently_forwarded: z.boolean(),
      referred_product: z.object({ product_retailer_id: z.string() }),
    })
    .partial()
    .nullish(),
  /** The advertisement from which the person opened the chat. */
  referral: z
    .object({ headline: z.string(), body: z.string(), source_url: z.string() })
    .partial()
    .optional()
    .catch(undefined),
});

const failure = z.object({
  status: z.literal("failed"),
  recipient_id: person,
  recipient_user_id: person,
  errors: z.array(graphError).default([]),
});

/** A list that skips invalid items, so that one of them does not lose the rest of the batch. */
function listOf<Item extends z.ZodType>(item: Item): z.ZodType<z.output<Item>[]> {
  return z
    .array(z.unknown())
    .default([])
    .transform((items) => items.flatMap((each) => item.safeParse(each).data ?? []));
}

const contact = z.object({
  wa_id: person,
  user_id: person,
  profile: z.object({ name: z.string().optional(), username: z.string().optional() }).optional(),
});

const change = z.object({
  value: z.object({
    metadata: z.object({ phone_number_id: z.string() }),
    contacts: listOf(contact),
    messages: listOf(message),
    statuses: listOf(failure),
  }),
});

const batch = z.object({ entry: listOf(z.object({ changes: listOf(change) })) });

type Fields = Record<string, unknown>;
type Origin = Pick<Arrival, "chatId" | "sender" | "name" | "audience">;

interface ReceiverOptions {
  numberId: string;
  recent: RecentMessages;
  identities: Identities;
  admit: Admit;
  host: ChannelHost;
}

/** If a batch fails partway, WhatsApp sends it again. The messages that were already stored count as redeliveries. */
export function receiver({ numberId, recent, identities, admit, host }: ReceiverOptions): Receive {
  async function onMessage(received: z.output<typeof message>, contacts: z.output<typeof contact>[]): Promise<void> {
    const { from, from_user_id } = received;
    const known = contacts.find(({ wa_id, user_id }) => (from ? wa_id === from : user_id === from_user_id));
    const ids = { number: from ?? known?.wa_id, userId: from_user_id ?? known?.user_id };
    const sender = (from ?? from_user_id) && (await identities.find(ids));
    if (!sender) return;
    // A change of number comes with the old number and the new user id, which do not belong together.
    if (received.type !== "system") await identities.link(sender, ids);
    const name = known?.profile?.name ?? known?.profile?.username;
    const origin: Origin = { chatId: chatOf(sender), sender, name, audience: "direct" };

    const deleted = deletion.safeParse(received).data?.revoke.original_message_id;
    if (deleted) {
      await host.withdraw(origin.chatId, deleted);
      return recent.blank(origin.chatId, deleted);
    }
    const arrival = await arrivalOf(received, origin);
    if (!(await admit(arrival))) await identities.linkWhilePairing(sender, ids);
    else if (arrival.edit) await recent.correct(arrival);
  }

  async function arrivalOf(received: z.output<typeof message>, origin: Origin): Promise<Arrival> {
    const pressed = press.safeParse(received).data?.interactive.button_reply.id;
    if (pressed) return { ...origin, key: received.id, text: pressed, via: "button" };
    const edited = correction.safeParse(received).data;
    if (!edited) return { ...origin, key: received.id, ...(await read(received, origin)) };
    // An edit does not say when its message was sent, but that was at most 15 minutes earlier.
    const edit = { version: edited.timestamp, sentAt: edited.timestamp * 1000 };
    return { ...origin, key: edited.edit.original_message_id, edit, ...(await read(edited.edit.message, origin)) };
  }

  async function read(fields: Fields, origin: Origin): Promise<Pick<Arrival, "text" | "quote" | "forwards">> {
    const found = references.safeParse(fields).data;
    // It might be a forward, so its words cannot pass for the sender's.
    if (!found) return UNKNOWN;
    const content = contentOf(fields);
    if (found.context?.forwarded || found.context?.frequently_forwarded) return { text: "", forwards: [content] };
    return { ...content, quote: await quoteOf(found, origin) };
  }

  async function quoteOf(
    { context, referral }: z.output<typeof references>,
    origin: Origin,
  ): Promise<Excerpt | undefined> {
    if (referral) return { text: lines(line("Advertisement", referral.source_url), referral.headline, referral.body) };
    if (context?.referred_product) return { text: line("Product", context.referred_product.product_retailer_id) };
    if (!context?.id) return undefined;
    const kept = await recent.find(origin.chatId, context.id, origin.name ?? origin.sender);
    return kept ?? { text: "", unsupported: "the quoted message, which I no longer have" };
  }

  return async (payload) => {
    const changes = batch.safeParse(payload).data?.entry.flatMap((entry) => entry.changes) ?? [];
    // An app's webhook gets the traffic of all its numbers.
    for (const { value } of changes.filter(({ value }) => value.metadata.phone_number_id === numberId)) {
      for (const each of value.messages) await onMessage(each, value.contacts);
      for (const { recipient_id, recipient_user_id, errors } of value.statuses) {
        const reason = errors.map(explain).join("; ") || "WhatsApp could not deliver it";
        const recipient = await identities.find({ number: recipient_id, userId: recipient_user_id });
        if (recipient) await host.deliveryFailed(chatOf(recipient), reason);
      }
    }
  };
}
