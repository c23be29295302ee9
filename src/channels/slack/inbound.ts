/** Events, button presses and slash commands, which have the same shapes over HTTP and in Socket Mode. */
import type { AllMessageEvents } from "@slack/types";
import { z } from "zod";
import type { ChannelHost } from "../channel.ts";
import { type Arrival, UNKNOWN } from "../shared/arrival.ts";
import { readMessage } from "./content.ts";
import { decodeText } from "./format.ts";
import { asCommand } from "./slash.ts";

const id = z.string().regex(/^\w+$/);
/** A message's id. As a number it would lose digits. */
export const timestamp = z.string().regex(/^\d+\.\d+$/);

/** Whether a person wrote a message of this subtype. */
const IS_WRITTEN = {
  file_share: true,
  me_message: true,
  thread_broadcast: true,
  bot_message: false,
  channel_archive: false,
  channel_join: false,
  channel_leave: false,
  channel_name: false,
  channel_posting_permissions: false,
  channel_purpose: false,
  channel_topic: false,
  channel_unarchive: false,
  ekm_access_denied: false,
  message_changed: false,
  message_deleted: false,
  message_replied: false,
} satisfies Record<NonNullable<AllMessageEvents["subtype"]>, boolean>;
const SUBTYPES = new Map(Object.entries(IS_WRITTEN));
/** Service messages that Slack's types leave out. */
const SERVICE = /^(channel|group|bot|reminder|huddle|sh_room|assistant|tabbed_canvas)_|^(un)?pinned_item$|^tombstone$/;

/** The other fields are content, which content.ts reads. */
const message = z.looseObject({
  subtype: z.string().nullish().catch("unknown"),
  ts: timestamp,
  thread_ts: timestamp.nullish().catch(undefined),
  user: id.optional().catch(undefined),
  root: z.object({ user: id }).optional().catch(undefined),
  edited: z.object({ ts: timestamp }).optional().catch(undefined),
});
type Message = z.output<typeof message>;

const eventCallback = z.object({
  authorizations: z.array(z.object({ user_id: id })).default([]),
  event: message.extend({
    type: z.enum(["message", "app_mention"]),
    channel: id,
    message: message.optional().catch(undefined),
    previous_message: message.optional().catch(undefined),
    deleted_ts: timestamp.optional().catch(undefined),
  }),
});

const blockActions = z.object({
  type: z.literal("block_actions"),
  user: z.object({ id }),
  channel: z.object({ id }),
  // Missing under an answer that only one person sees.
  message: z.object({ thread_ts: timestamp.optional() }).optional(),
  actions: z.tuple([z.object({ value: z.string(), action_ts: z.string() })]),
  response_url: z.string().optional(),
});

const slashCommand = z.object({
  command: z.string(),
  text: z.string().default(""),
  channel_id: id,
  user_id: id,
  trigger_id: z.string(),
  response_url: z.string().optional(),
});

export interface SlackArrival extends Arrival {
  /** A secret address at which a command or a press can be answered. */
  responseUrl?: string;
}

export function arrivalOf(payload: unknown, host: ChannelHost): SlackArrival | undefined {
  const callback = eventCallback.safeParse(payload).data;
  if (callback) return fromEvent(callback);

  const press = blockActions.safeParse(payload).data;
  if (press) {
    const [{ value, action_ts }] = press.actions;
    const place = { ...addressedIn(press.channel.id, press.message?.thread_ts), responseUrl: press.response_url };
    return { ...place, key: `press:${action_ts}`, sender: press.user.id, text: value, via: "button" };
  }

  const slash = slashCommand.safeParse(payload).data;
  if (!slash) return undefined;
  const text = asCommand(decodeText(slash.text).trim() || "help", host);
  const place = { ...addressedIn(slash.channel_id), responseUrl: slash.response_url };
  return { ...place, key: `command:${slash.trigger_id}`, sender: slash.user_id, text };
}

export function deletionOf(payload: unknown): Pick<Arrival, "chatId" | "key"> | undefined {
  const event = eventCallback.safeParse(payload).data?.event;
  // A message that has replies is not removed: it is changed into a tombstone.
  const ts = event?.message?.subtype === "tombstone" ? event.message.ts : event?.deleted_ts;
  if (!event || !ts) return undefined;
  return { chatId: placeOfMessage(event.channel, { ...event.previous_message, ts }).chatId, key: ts };
}

export function isDirect(channel: string): boolean {
  return channel.startsWith("D");
}

function addressedIn(channel: string, thread?: string): Pick<Arrival, "chatId" | "audience"> {
  const chatId = thread ? `slack:${channel}:${thread}` : `slack:${channel}`;
  return { chatId, audience: isDirect(channel) ? "direct" : "addressed" };
}

/** A thread's first message has a `thread_ts` too, once someone has replied. */
function isReply({ ts, thread_ts }: Pick<Message, "ts" | "thread_ts">): boolean {
  return Boolean(thread_ts) && thread_ts !== ts;
}

function placeOfMessage(channel: string, message: Pick<Message, "ts" | "thread_ts">): ReturnType<typeof addressedIn> {
  // In a channel the answer starts a thread.
  return addressedIn(channel, isDirect(channel) && !isReply(message) ? undefined : (message.thread_ts ?? message.ts));
}

function fromEvent({ event, authorizations }: z.output<typeof eventCallback>): Arrival | undefined {
  const { type, channel, message: changed, previous_message: before } = event;
  const self = authorizations[0]?.user_id;
  const isChange = event.subtype === "message_changed";
  const message = isChange ? changed : event;
  if (!message?.user || message.hidden) return undefined;
  const { subtype, user, ts, edited } = message;
  const isWritten = subtype ? SUBTYPES.get(subtype) : true;
  if (isWritten === false || SERVICE.test(subtype ?? "")) return undefined;
  // Slack also reports a change when it adds a link's preview or counts a reply.
  if (isChange && (!edited || (edited.ts === before?.edited?.ts && message.text === before.text))) return undefined;

  const mentionsUs = type === "app_mention" || String(message.text).includes(`<@${self}>`);
  const answersUs = self !== undefined && (message.parent_user_id ?? message.root?.user) === self;
  // `edited.ts` counts whole seconds. The time of the change tells two edits in one second apart.
  const version = edited && Math.round(Math.max(Number(edited.ts), Number(event.ts)) * 1e6);
  return {
    ...placeOfMessage(channel, message),
    ...(!mentionsUs && !answersUs && !isDirect(channel) && { audience: "overheard" }),
    // One message comes under several event ids, and as both a `message` and an `app_mention`. So does its edit.
    key: ts,
    sender: user,
    fromBot: Boolean(message.bot_id) || user === self,
    edit: version ? { version, sentAt: Number(ts) * 1000 } : undefined,
    ...(isWritten ? contentOf(message, channel, self) : UNKNOWN),
  };
}

function contentOf(
  message: Message,
  channel: string,
  self: string | undefined,
): Pick<Arrival, "text" | "files" | "unsupported" | "quote" | "forwards"> {
  const { text } = message;
  const comment = typeof text === "string" && text.replace(new RegExp(`^<@${self}>[\\s,:]*`), "").trim();
  const { own, shared } = readMessage(comment ? { ...message, text: comment } : message);
  // Outside a thread, people answer a message by sharing it into its own conversation, with a comment.
  const quote = comment && !isReply(message) ? shared.find((each) => each.channel === channel) : undefined;
  return { ...own, quote, forwards: shared.filter((each) => each !== quote) };
}
