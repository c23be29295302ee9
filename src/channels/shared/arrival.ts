import type { Inbound } from "../channel.ts";
import type { SharedFile } from "./files.ts";

/** What a person can see in a message. */
export interface Content {
  /** The text or caption, with a line from `lines.ts` for a location, a poll and the like. */
  text: string;
  files?: SharedFile[];
  /** What else it holds that cannot be read, to follow "I cannot read": "videos", or `UNKNOWN_KIND`. */
  unsupported?: string;
}

export const UNKNOWN_KIND = "this kind of message";
export const UNKNOWN: Content = { text: "", unsupported: UNKNOWN_KIND };

/** Another message, which this one forwards or replies to. */
export interface Excerpt extends Content {
  /** The name of whoever wrote it, if the platform tells. */
  from?: string;
}

/** A message that really came from the platform. Its sender has not been checked yet. */
export interface Arrival extends Content, Pick<Inbound, "chatId" | "key" | "sender" | "via" | "album" | "name"> {
  /** Another bot's, or the echo of our own. */
  fromBot?: boolean;
  /** In a group, a message is `addressed` if it mentions the bot, replies to it or presses its button. */
  audience: "direct" | "addressed" | "overheard";
  quote?: Excerpt;
  /** Forwarded words go here and never into `text`, which is the sender's own and may be a command. */
  forwards?: Excerpt[];
  /** Set if this is the whole new content of the message that has this `key`. */
  edit?: {
    /** Above zero, and higher for each later edit of the message. */
    version: number;
    /** When the message was first sent, in epoch milliseconds. */
    sentAt: number;
  };
}
