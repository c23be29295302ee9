/** What a person sees in a Discord message: its text, files, stickers, poll, embeds and components. */
import type { APIEmbed, APIMessageComponent, GatewayMessageCreateDispatchData } from "discord-api-types/v10";
import { z } from "zod";
import { type Content, UNKNOWN, UNKNOWN_KIND } from "../shared/arrival.ts";
import { join } from "../shared/content.ts";
import { line, lines } from "../shared/lines.ts";
import { snowflake } from "./api.ts";

/** Who sent it, where, when and in answer to what. inbound.ts reads those that it needs. */
type Envelope =
  | ("id" | "type" | "channel_id" | "channel_type" | "guild_id" | "timestamp" | "edited_timestamp")
  | ("author" | "member" | "webhook_id" | "mention_roles" | "message_reference" | "referenced_message");
/** These say nothing that the sender wrote. The last row belongs to service messages. */
type Metadata =
  | ("tts" | "mention_everyone" | "mention_channels" | "reactions" | "nonce" | "pinned" | "thread" | "position")
  | ("application_id" | "interaction" | "interaction_metadata" | "resolved")
  | ("call" | "role_subscription_data");

const VOICE_MESSAGE = 1 << 13;

export const user = z.object({
  id: snowflake,
  username: z.string(),
  global_name: z.string().nullish(),
  bot: z.boolean().optional(),
});

export function nameOf({ global_name, username }: z.output<typeof user>): string {
  return global_name ?? username;
}

const words = z.string().nullish();
const named = z.object({ name: words });
const listOf = <T extends z.ZodType>(item: T): z.ZodDefault<z.ZodArray<T>> => z.array(item).default([]);
const media = z.object({ url: words, proxy_url: words, content_type: words });
const pollMedia = z.object({ text: words, emoji: named.nullish() });

const embed = z.object({
  author: named.nullish(),
  provider: named.nullish(),
  title: words,
  url: words,
  description: words,
  fields: listOf(z.object({ name: words, value: words })),
  image: media.nullish(),
  thumbnail: media.nullish(),
  video: media.nullish(),
  audio: media.nullish(),
  components: listOf(z.unknown()),
  footer: z.object({ text: words }).nullish(),
  timestamp: words,
} satisfies Record<Exclude<keyof APIEmbed, "type" | "color" | "flags">, z.ZodType>);

/** The compiler objects here when Discord's types gain a field, until it is read or listed above. */
const message = z.object({
  content: z.string().default(""),
  mentions: listOf(user),
  flags: z.number().default(0),
  attachments: listOf(z.object({ filename: z.string(), content_type: words, size: z.number(), url: z.string() })),
  embeds: listOf(embed),
  components: listOf(z.unknown()),
  sticker_items: listOf(named),
  stickers: listOf(named),
  poll: z.object({ question: pollMedia, answers: listOf(z.object({ poll_media: pollMedia })) }).nullish(),
  activity: z.object({}).nullish(),
  application: named.nullish(),
  shared_client_theme: z.object({}).nullish(),
  message_snapshots: listOf(z.object({ message: z.looseObject({}) })),
} satisfies Record<Exclude<keyof GatewayMessageCreateDispatchData, Envelope | Metadata>, z.ZodType>);

const component = z.object({
  type: z.number(),
  content: words,
  label: words,
  emoji: named.nullish(),
  url: words,
  placeholder: words,
  options: listOf(z.object({ label: words })),
  components: listOf(z.unknown()),
  accessory: z.unknown().optional(),
  groups: listOf(z.object({ components: listOf(z.unknown()) })),
  items: listOf(z.object({ media })),
  file: media.nullish(),
  name: words,
  description: words,
});
type Component = z.output<typeof component>;

/** `url` may be on any site. `proxy_url` is Discord's copy. */
function ofMedia(item: z.output<typeof media> | null | undefined, name: string, usualType?: string): Content {
  if (!item) return { text: "" };
  if (!item.proxy_url) return { text: "", unsupported: name };
  return { text: "", files: [{ name, ref: item.proxy_url, mediaType: item.content_type ?? usualType }] };
}

const ofImage = (item: Parameters<typeof ofMedia>[0]): Content => ofMedia(item, "embedded media", "image/png");

function group({ components, accessory, groups }: Component): Content {
  const children = [...components, ...groups.flatMap((each) => each.components), ...(accessory ? [accessory] : [])];
  return join(children.map(ofComponent));
}

const button = ({ label, emoji, url }: Component): Content => ({ text: line("Button", label ?? emoji?.name, url) });
const menu = ({ placeholder, options }: Component): Content => ({
  text: line("Menu", placeholder, ...options.map(({ label }) => label)),
});

const COMPONENTS: Record<number, (component: Component) => Content> = {
  1: group, // row
  2: button,
  3: menu,
  5: menu,
  6: menu,
  7: menu,
  8: menu,
  9: group, // section
  10: ({ content }) => ({ text: content ?? "" }),
  11: ({ description }) => ({ text: line("Thumbnail", description) }),
  12: ({ items }) => join(items.map((item) => ofImage(item.media))),
  13: ({ file, name }) => ofMedia(file, name ?? "a file with no name"),
  14: () => ({ text: "" }), // separator
  17: group, // container
  25: group, // overflow menu
  26: button,
} satisfies Record<APIMessageComponent["type"], (component: Component) => Content>;

function ofComponent(raw: unknown): Content {
  const { data } = component.safeParse(raw);
  return (data && COMPONENTS[data.type]?.(data)) ?? UNKNOWN;
}

function ofEmbed({ author, provider, title, url, description, fields, ...rest }: z.output<typeof embed>): Content {
  const text = lines(
    author?.name ?? provider?.name,
    title && url ? `${title} (${url})` : (title ?? url),
    description,
    ...fields.map(({ name, value }) => [name, value].filter(Boolean).join(": ")),
    rest.thumbnail && line("Thumbnail"),
    rest.video && line("Video", rest.video.url),
    rest.audio && line("Audio", rest.audio.url),
    rest.footer?.text,
    rest.timestamp,
  );
  return join([{ text }, ofImage(rest.image), ...rest.components.map(ofComponent)]);
}

export interface Reading {
  own: Content;
  /** In a person's message these are previews of its links. An app may put all that it has to say in them. */
  embeds: Content;
  /** The messages that it forwards, unread. */
  snapshots: Record<string, unknown>[];
}

/** Reads the fields that have the right shape, and reports any that has not. */
export function readMessage(raw: Record<string, unknown>): Reading {
  const given = Object.entries(raw).filter(([, value]) => value !== null);
  const odd = new Set(message.safeParse(Object.fromEntries(given)).error?.issues.map(({ path }) => path[0]));
  const data = message.parse(Object.fromEntries(given.filter(([field]) => !odd.has(field))));
  const { poll, sticker_items, stickers } = data;
  const names = new Map(data.mentions.map((each) => [each.id, `@${nameOf(each)}`]));
  const choices = poll?.answers.map(({ poll_media }) => poll_media.text ?? poll_media.emoji?.name);
  const text = lines(
    data.content.replace(/<@!?(\d+)>/g, (mention, id: string) => names.get(id) ?? mention),
    ...(sticker_items.length > 0 ? sticker_items : stickers).map(({ name }) => line("Sticker", name)),
    poll && line("Poll", poll.question.text, choices?.join(" / ")),
    data.activity && line("Invitation to an activity", data.application?.name),
  );
  const voice = (data.flags & VOICE_MESSAGE) !== 0;
  const files = data.attachments.map(({ filename: name, content_type: mediaType, size, url: ref }) => ({
    name,
    mediaType,
    size,
    ref,
    voice,
  }));
  const unsupported = odd.size > 0 ? UNKNOWN_KIND : data.shared_client_theme ? "themes" : undefined;
  return {
    own: join([{ text, files, unsupported }, ...data.components.map(ofComponent)]),
    embeds: join(data.embeds.map(ofEmbed)),
    snapshots: data.message_snapshots.map((snapshot) => snapshot.message),
  };
}
