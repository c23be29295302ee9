/** Reads what a person can see in a message, field by field, so that one odd field loses no other. */
import type { Message } from "@grammyjs/types";
import { z } from "zod";
import type { Content } from "../shared/arrival.ts";
import { UNKNOWN } from "../shared/arrival.ts";
import { join } from "../shared/content.ts";
import { line } from "../shared/lines.ts";
import { type Details, SERVICE_FIELDS } from "./fields.ts";
import * as parts from "./parts.ts";
import { asText, type Reader, read, unreadable, withLink } from "./parts.ts";
import { richMessage } from "./rich.ts";

export type Fields = Record<string, unknown>;

type ContentField = Exclude<keyof Message, Details[number] | (typeof SERVICE_FIELDS)[number]>;

const optional = z.string().optional();
const titled = z.object({ title: z.string(), description: optional });

const entity = z.object({ type: z.string(), offset: z.int(), length: z.int(), url: optional });
const styledText = asText(z.object({ text: z.string(), entities: z.array(entity).catch([]) }), ({ text, entities }) => {
  // Styles are dropped, but for a link's address and for text that is struck out.
  const marks = entities.flatMap(({ type, offset, length, url }) => {
    const end = offset + length;
    if (type === "strikethrough") return [offset, end].map((at) => ({ at, mark: "~~" }));
    return url ? [{ at: end, mark: ` (${url})` }] : [];
  });
  return marks
    .sort((a, b) => b.at - a.at)
    .reduce((marked, { at, mark }) => marked.slice(0, at) + mark + marked.slice(at), text);
});

const poll = z
  .object({
    question: z.string(),
    description: optional,
    options: z.array(z.object({ text: z.string(), media: z.unknown().optional() })),
    media: z.unknown().optional(),
  })
  .transform(({ question, description, options, media }) => ({
    text: line("Poll", question, description, options.map(({ text }) => text).join(" / ")),
    unsupported: media || options.some((option) => option.media) ? "what is attached to a poll" : undefined,
  }));

const task = z
  .object({ text: z.string(), completion_date: z.number().optional() })
  .transform(({ text, completion_date }) => (completion_date ? `${text} (done)` : text));

const button = z.object({ text: z.string(), url: optional }).transform(({ text, url }) => withLink(text, url));

const READERS = {
  text: styledText,
  rich_message: richMessage,
  photo: parts.photo,
  document: parts.document,
  audio: parts.audio,
  voice: parts.voice,
  location: parts.location,
  venue: asText(z.object({ title: z.string(), address: z.string(), location: parts.point }), (venue) =>
    line("Location", venue.title, venue.address, venue.location.latitude, venue.location.longitude),
  ),
  contact: asText(z.object({ first_name: z.string(), last_name: optional, phone_number: z.string() }), (contact) =>
    line("Contact", `${contact.first_name} ${contact.last_name ?? ""}`.trim(), contact.phone_number),
  ),
  sticker: asText(z.object({ emoji: optional }), ({ emoji }) => line("Sticker", emoji)),
  dice: asText(z.object({ emoji: z.string(), value: z.number() }), ({ emoji, value }) => line("Dice", emoji, value)),
  poll,
  checklist: asText(z.object({ title: z.string(), tasks: z.array(task) }), ({ title, tasks }) =>
    line("Checklist", title, tasks.join(" / ")),
  ),
  game: asText(titled, ({ title, description }) => line("Game", title, description)),
  invoice: asText(titled, ({ title, description }) => line("Invoice", title, description)),
  video: parts.video,
  video_note: parts.video,
  animation: parts.animation,
  story: unreadable("stories"),
  paid_media: unreadable("paid media"),
  giveaway: unreadable("giveaways"),
  giveaway_winners: unreadable("giveaways"),
  gift: unreadable("gifts"),
  unique_gift: unreadable("gifts"),
  gift_upgrade_sent: unreadable("gifts"),
  // These answer requests that Usher never makes.
  users_shared: unreadable("shared users"),
  chat_shared: unreadable("shared chats"),
  passport_data: unreadable("Telegram Passport data"),
  web_app_data: unreadable("data from a Mini App"),
  caption: styledText,
  reply_markup: asText(z.object({ inline_keyboard: z.array(z.array(button)) }), ({ inline_keyboard }) =>
    line("Buttons", ...inline_keyboard.flat()),
  ),
} satisfies Record<ContentField, Reader>;

/** These go with some other field. If they come without one, that field is new to us. */
const EXTRAS = ["caption", "reply_markup"];

export function contentOf(message: Fields): Content {
  if (SERVICE_FIELDS.some((field) => field in message)) return { text: "" };
  const fields: Fields = {
    ...message,
    text: message.text && { text: message.text, entities: message.entities },
    caption: message.caption && { text: message.caption, entities: message.caption_entities },
    // For older bots, Telegram repeats an animation as a document, and a venue as a location.
    document: message.animation ? undefined : message.document,
    location: message.venue ? undefined : message.location,
  };
  const present = Object.entries(READERS).filter(([field]) => fields[field]);
  const found = present.map(([field, reader]) => read(reader, fields[field]));
  return join(present.every(([field]) => EXTRAS.includes(field)) ? [...found, UNKNOWN] : found);
}
