/** Reads what a person can see in a message. Its `type` names the one field that holds it. */
import { z } from "zod";
import { type Content, UNKNOWN } from "../shared/arrival.ts";
import { line, lines } from "../shared/lines.ts";

type Reader = z.ZodType<Content>;

const NOTHING: Content = { text: "" };

const optional = z.string().nullish();

function asText<T>(schema: z.ZodType<T>, textOf: (value: T) => string): Reader {
  return schema.transform((value) => ({ text: textOf(value) }));
}

/** Only a document comes with a name. */
function media(usualName: string): Reader {
  return z
    .object({
      id: z.string().regex(/^\w+$/),
      mime_type: optional,
      caption: optional,
      filename: optional,
      voice: z.boolean().optional(),
    })
    .transform(({ id, mime_type, caption, filename, voice }) => ({
      text: caption ?? "",
      files: [{ name: filename ?? (voice ? "voice.ogg" : usualName), mediaType: mime_type, ref: id, voice }],
    }));
}

const degrees = z.union([z.number(), z.string()]);
const location = z.object({ latitude: degrees, longitude: degrees, name: optional, address: optional, url: optional });

const card = z
  .object({
    name: z.object({ formatted_name: optional }),
    org: z.object({ title: optional, department: optional, company: optional }),
    phones: z.array(z.object({ phone: optional })),
    emails: z.array(z.object({ email: optional })),
    urls: z.array(z.object({ url: optional })),
    addresses: z.array(
      z.object({ street: optional, zip: optional, city: optional, state: optional, country: optional }),
    ),
    birthday: optional,
  })
  .partial()
  .transform(({ name, org, phones = [], emails = [], urls = [], addresses = [], birthday }) => {
    const details = [name, org, ...phones, ...emails, ...urls, ...addresses].flatMap((each) =>
      Object.values(each ?? {}),
    );
    return line("Contact", ...details, birthday && `born ${birthday}`);
  });

const item = z
  .object({ product_retailer_id: z.string(), quantity: z.coerce.number() })
  .transform(({ product_retailer_id, quantity }) => `${quantity} × ${product_retailer_id}`);

const interactive = z.union([
  asText(z.object({ list_reply: z.object({ title: z.string(), description: optional }) }), ({ list_reply }) =>
    lines(list_reply.title, list_reply.description),
  ),
  asText(z.object({ nfm_reply: z.object({ response_json: z.string() }) }), ({ nfm_reply }) =>
    line("Form", nfm_reply.response_json),
  ),
  asText(z.object({ call_permission_reply: z.object({}) }), () => ""),
]);

/** WhatsApp withholds some messages, and says only what kind they were. */
const WITHHELD = new Map<string, Content>([
  ["edit", { text: "", unsupported: "edits, so please send the correction as a new message" }],
  ["poll_creation", { text: "", unsupported: "polls" }],
  ["gif", { text: "", unsupported: "animations" }],
  ["group_invite", { text: "", unsupported: "invitations to groups" }],
  ...["reaction", "poll_update", "pin", "keep_in_chat"].map((kind) => [kind, NOTHING] as const),
]);

const READERS = new Map<string, Reader>(
  Object.entries({
    text: asText(z.object({ body: z.string() }), ({ body }) => body),
    image: media("image"),
    document: media("document"),
    audio: media("audio"),
    video: z.object({ caption: optional }).transform(({ caption }) => ({ text: caption ?? "", unsupported: "videos" })),
    sticker: asText(z.object({}), () => line("Sticker")),
    location: asText(location, ({ name, address, latitude, longitude, url }) =>
      line("Location", name, address, latitude, longitude, url),
    ),
    contacts: asText(z.array(card).min(1), (cards) => lines(...cards)),
    order: asText(z.object({ product_items: z.array(item), text: optional }), ({ product_items, text }) =>
      lines(line("Order", ...product_items), text),
    ),
    // The button of a template, which some other program sent from this number.
    button: asText(z.object({ text: z.string() }), ({ text }) => text),
    interactive,
    unsupported: z.object({ type: z.string() }).transform(({ type }) => WITHHELD.get(type) ?? UNKNOWN),
  }),
);

/** A reaction, a change of number, and the opening of the chat: nobody wrote anything. */
const WITHOUT_CONTENT = ["reaction", "system", "request_welcome"];

export function contentOf(message: Record<string, unknown>): Content {
  const type = String(message.type);
  if (WITHOUT_CONTENT.includes(type)) return NOTHING;
  return READERS.get(type)?.safeParse(message[type]).data ?? UNKNOWN;
}
