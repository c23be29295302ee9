/** What a person sees in a Slack message: its text, blocks, attachments and files. */
import type { AllMessageEvents, AppMentionEvent, MessageAttachment } from "@slack/types";
import { z } from "zod";
import { type Content, type Excerpt, UNKNOWN } from "../shared/arrival.ts";
import { isBlank, join } from "../shared/content.ts";
import { line, lines } from "../shared/lines.ts";
import { readBlock } from "./blocks.ts";
import { decodeText } from "./format.ts";

type FieldOf<T> = T extends unknown ? keyof T : never;

/** Who sent it, where and when. inbound.ts reads those that it needs. */
type Envelope =
  | ("type" | "subtype" | "hidden" | "channel" | "channel_type" | "ts" | "event_ts" | "client_msg_id" | "edited")
  | ("user" | "username" | "user_profile" | "bot_profile" | "icons" | "team" | "user_team" | "source_team")
  | ("thread_ts" | "parent_user_id" | "root" | "message" | "previous_message" | "deleted_ts");
/** These say nothing that the sender wrote. The last row belongs to service messages. */
type Metadata =
  | ("is_starred" | "pinned_to" | "reactions" | "assistant_thread" | "app_context" | "streaming_state")
  | ("upload" | "display_as_bot" | "x_files")
  | ("inviter" | "name" | "old_name" | "purpose" | "topic");
type Decoration =
  | ("color" | "author_link" | "author_icon" | "thumb_url" | "footer_icon" | "ts" | "mrkdwn_in" | "preview")
  | ("callback_id" | "app_id" | "bot_id" | "is_app_unfurl");

const words = z.string().nullish();
const blocks = z.array(z.looseObject({ type: z.string() })).nullish();
/** Each item is parsed by itself, so that an odd one does not take the others with it. */
const items = z.array(z.unknown()).nullish();

/** The compiler objects here when Slack's types gain a field, until it is read or listed above. */
const messageFields = { text: words, blocks, attachments: items, files: items, bot_id: words } satisfies Record<
  Exclude<FieldOf<AllMessageEvents | AppMentionEvent>, Envelope | Metadata>,
  z.ZodType
>;
const message = z.object(messageFields);

const attachmentFields = {
  blocks,
  fallback: words,
  pretext: words,
  author_name: words,
  author_subname: words,
  title: words,
  title_link: words,
  text: words,
  fields: z.array(z.object({ title: words, value: z.union([words, z.number()]) })).nullish(),
  image_url: words,
  footer: words,
  actions: z.array(z.object({ text: words, url: words })).nullish(),
  app_unfurl_url: words,
} satisfies Record<Exclude<keyof MessageAttachment, Decoration>, z.ZodType>;

/** Slack's types leave out what it adds to a shared message or a link's preview. */
const attachment = z.object({
  ...attachmentFields,
  is_share: z.boolean().nullish(),
  is_msg_unfurl: z.boolean().nullish(),
  channel_id: words,
  from_url: words,
  original_url: words,
  files: items,
  message_blocks: z.array(z.object({ message: z.object({ blocks, attachments: items }) })).nullish(),
});
type Attachment = z.output<typeof attachment>;

const file = z.object({
  name: words,
  title: words,
  mimetype: words,
  subtype: words,
  size: z.number().nullish(),
  url_private: words,
});

/** A message that was shared from `channel`, or else something that an app attached. */
export interface Shared extends Excerpt {
  channel?: string | null;
}

function orUnknown(content: Content): Content {
  return isBlank(content) ? UNKNOWN : content;
}

function ofFile(raw: unknown): Content {
  const { data } = file.safeParse(raw);
  if (!data) return UNKNOWN;
  const { mimetype: mediaType, size, subtype, url_private: ref } = data;
  const name = data.name || data.title || "a file with no name";
  // It was deleted, is past the plan's limit, or belongs to another workspace.
  if (!ref) return { text: "", unsupported: name };
  return { text: "", files: [{ name, mediaType, ref, size: size ?? undefined, voice: subtype === "slack_audio" }] };
}

function ofBlock(block: { type: string }): Content {
  const text = readBlock(block);
  return text === undefined ? UNKNOWN : { text };
}

/** For a person's message, `text` repeats the rich text. For an app's, blocks are shown instead of `text`. */
function ofBody({ text, blocks, bot_id }: Pick<z.output<typeof message>, "text" | "blocks" | "bot_id">): Content {
  const all = blocks ?? [];
  if (!text) return join(all.map(ofBlock));
  const typed = { text: decodeText(text) };
  if (!bot_id) return join([typed, ...all.filter(({ type }) => type !== "rich_text").map(ofBlock)]);
  const shown = join(all.map(ofBlock));
  return shown.text ? shown : join([typed, shown]);
}

function ofAttachment(data: Attachment): Content {
  const { pretext, title, title_link, text, fields, image_url, actions, footer, fallback } = data;
  const original = data.message_blocks?.[0]?.message;
  const above = lines(pretext, title && title_link ? `${title} (${title_link})` : title);
  const below = lines(
    ...(fields ?? []).map((field) => [field.title, field.value].filter((part) => part || part === 0).join(": ")),
    image_url && line("Image", image_url),
    ...(actions ?? []).map((action) => line("Button", action.text, action.url)),
    // A shared message's footer only says "Slack conversation".
    !isShared(data) && footer,
  );
  const content = join([
    { text: decodeText(above) },
    ofBody({ text, blocks: [...(original?.blocks ?? []), ...(data.blocks ?? [])] }),
    { text: decodeText(below) },
    ...(original?.attachments ?? []).map(ofAnyAttachment),
    ...(data.files ?? []).map(ofFile),
  ]);
  return content.text || content.files?.length ? content : orUnknown({ ...content, text: decodeText(fallback ?? "") });
}

function isShared({ is_share, is_msg_unfurl }: Attachment): boolean {
  return Boolean(is_share || is_msg_unfurl);
}

function authorOf({ author_name, author_subname }: Attachment): string | undefined {
  return author_name || author_subname || undefined;
}

/** As part of the text of a message that is itself quoted or forwarded. */
function ofAnyAttachment(raw: unknown): Content {
  const { data } = attachment.safeParse(raw);
  if (!data) return UNKNOWN;
  const author = authorOf(data);
  return join([{ text: isShared(data) ? line("Forwarded", author) : (author ?? "") }, ofAttachment(data)]);
}

/** Reads the fields that have the right shape, and reports any that has not. */
function parseMessage(raw: Record<string, unknown>): { data: z.output<typeof message>; body: Content } {
  const odd = new Set(message.safeParse(raw).error?.issues.map(({ path }) => path[0]));
  const data = message.parse(Object.fromEntries(Object.entries(raw).filter(([field]) => !odd.has(field))));
  return { data, body: join([ofBody(data), ...(data.files ?? []).map(ofFile), ...(odd.size > 0 ? [UNKNOWN] : [])]) };
}

/** All of a message that someone answers. */
export function readExcerpt(raw: Record<string, unknown>): Content {
  const { data, body } = parseMessage(raw);
  return orUnknown(join([body, ...(data.attachments ?? []).map(ofAnyAttachment)]));
}

/** Keeps the sender's own words apart from other people's. Previews of links are left out, as the link is there. */
export function readMessage(raw: Record<string, unknown>): { own: Content; shared: Shared[] } {
  const { data, body } = parseMessage(raw);
  const own = [body];
  const shared: Shared[] = [];
  for (const each of data.attachments ?? []) {
    const item = attachment.safeParse(each).data;
    if (!item) own.push(UNKNOWN);
    else if (isShared(item)) shared.push({ ...ofAttachment(item), from: authorOf(item), channel: item.channel_id });
    else if (item.from_url || item.original_url || item.app_unfurl_url) continue;
    else if (item.blocks?.[0]?.type === "table") own.push(ofAttachment(item));
    else shared.push({ ...ofAttachment(item), from: authorOf(item) });
  }
  return { own: shared.length > 0 ? join(own) : orUnknown(join(own)), shared };
}
