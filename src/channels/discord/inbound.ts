/** Messages, edits and deletions from the Gateway. */
import type { MessageType } from "discord-api-types/v10";
import { z } from "zod";
import { type Arrival, type Content, type Excerpt, UNKNOWN, UNKNOWN_KIND } from "../shared/arrival.ts";
import { isBlank, join } from "../shared/content.ts";
import { line } from "../shared/lines.ts";
import { snowflake } from "./api.ts";
import { nameOf, readMessage, user } from "./content.ts";
import type { Role } from "./roles.ts";

const REPLY = 19;
/** An ordinary message, a reply, and an app's answers to the two kinds of command. */
const WRITTEN = [0, REPLY, 20, 23] as const;
/** Joins, pins, boosts, calls, new threads, a poll's result and the like. */
const SERVICE = [
  1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 14, 15, 16, 17, 18, 21, 22, 24, 25, 26, 27, 28, 29, 30, 31, 32, 36, 37, 38, 39,
  44, 46,
] as const;
// The compiler objects here when Discord's types gain a type of message.
true satisfies `${MessageType}` extends `${(typeof WRITTEN | typeof SERVICE)[number]}` ? true : false;

const isAmong = (types: readonly unknown[], type: unknown): boolean => types.includes(type);

/** Each follows "I cannot read". */
const NOT_PINGED = "that message unless it pings me, or Discord's Message Content Intent is on";
const WITHHELD = "the message you refer to unless Discord's Message Content Intent is on";
const NOT_GIVEN = "the message you replied to";

const time = z.iso.datetime({ offset: true }).transform(Date.parse).optional().catch(undefined);

/** The other fields are content, which content.ts reads. */
const message = z.looseObject({
  id: snowflake,
  channel_id: snowflake,
  guild_id: snowflake.nullish(),
  channel_type: z.int().optional().catch(undefined),
  author: user,
  timestamp: time,
  edited_timestamp: time,
  mentions: z.array(z.looseObject({ id: snowflake })).catch([]),
  /** Null if it was deleted, and missing if Discord did not look it up. */
  referenced_message: z.looseObject({ author: user }).nullish().catch(undefined),
});

const deletion = z.object({ channel_id: snowflake, id: snowflake.optional(), ids: z.array(snowflake).default([]) });

interface Circumstances {
  /** The bot's user id. */
  self: string;
  readsContent?: boolean;
  /** Those that the message mentions. */
  roles: Role[];
  isUpdate: boolean;
}

export interface DiscordArrival extends Arrival {
  /** Discord does not always tell. */
  channelType?: number;
  /** What the notice says of another message that comes with nothing in it. */
  whyBlank?: string;
}

export function deletionsOf(event: unknown): Pick<Arrival, "chatId" | "key">[] {
  const { data } = deletion.safeParse(event);
  return data ? (data.id ? [data.id] : data.ids).map((key) => ({ chatId: `discord:${data.channel_id}`, key })) : [];
}

export function arrivalOf(
  event: unknown,
  { self, readsContent, roles, isUpdate }: Circumstances,
): DiscordArrival | undefined {
  const { data } = message.safeParse(event);
  if (!data || isAmong(SERVICE, data.type)) return undefined;
  const { author, edited_timestamp: version, referenced_message: repliedTo } = data;
  // Discord also reports an update when it adds a link's preview, or someone pins the message.
  if (isUpdate && !version) return undefined;

  const ownRole = roles.find(({ tags }) => tags?.bot_id === self);
  const pingsUs = data.mentions.some(({ id }) => id === self);
  const isAddressed = pingsUs || ownRole || repliedTo?.author.id === self;
  const mayBeWithheld = Boolean(data.guild_id) && !readsContent;
  const whyBlank = mayBeWithheld ? WITHHELD : UNKNOWN_KIND;

  const content = typeof data.content === "string" ? withoutAddress(data.content, self, ownRole, roles) : data.content;
  const { own, snapshots } = readMessage({ ...data, content });
  const forwards = snapshots.map((snapshot) => excerptOf(snapshot, whyBlank));
  const said = forwards.length > 0 ? own : orElse(own, mayBeWithheld && !pingsUs ? NOT_PINGED : UNKNOWN_KIND);
  const isQuoteMissing = data.type === REPLY && repliedTo === undefined && !isUpdate;
  return {
    chatId: `discord:${data.channel_id}`,
    key: data.id,
    channelType: data.channel_type,
    whyBlank,
    sender: author.id,
    name: nameOf(author),
    fromBot: author.bot || author.id === self || Boolean(data.webhook_id),
    audience: !data.guild_id ? "direct" : isAddressed ? "addressed" : "overheard",
    edit: isUpdate && version ? { version, sentAt: data.timestamp ?? 0 } : undefined,
    ...(isAmong(WRITTEN, data.type) ? { ...said, forwards } : UNKNOWN),
    ...(repliedTo && { quote: { ...excerptOf(repliedTo, whyBlank), from: nameOf(repliedTo.author) } }),
    ...(isQuoteMissing && { quote: { text: "", unsupported: NOT_GIVEN } }),
  };
}

/** Drops an opening mention of the bot or its role, unless that is all there is, and names other roles. */
function withoutAddress(content: string, self: string, ownRole: Role | undefined, roles: Role[]): string {
  const rest = content.replace(new RegExp(`^<@(!?${self}|&${ownRole?.id})>[\\s,:]*`), "") || content;
  const names = new Map(roles.map(({ id, name }) => [id, `@${name}`]));
  return rest.replace(/<@&(\d+)>/g, (mention, id: string) => names.get(id) ?? mention);
}

function orElse(content: Content, unsupported: string): Content {
  return isBlank(content) ? { text: "", unsupported } : content;
}

/** All of a message that is answered or forwarded. Discord does not say who wrote a forwarded one. */
export function excerptOf(raw: Record<string, unknown>, whyBlank = UNKNOWN_KIND): Excerpt {
  const { own, embeds, snapshots } = readMessage(raw);
  const forwarded = snapshots.flatMap((snapshot) => [{ text: line("Forwarded") }, excerptOf(snapshot, whyBlank)]);
  const content = join([own, embeds, ...forwarded]);
  if (!isAmong(SERVICE, raw.type)) return orElse(content, whyBlank);
  return join([{ text: line("A notice from Discord") }, content]);
}
