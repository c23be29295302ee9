import type { Inbound } from "../channel.ts";
import type { SharedFile } from "./files.ts";

/** A message that really came from the platform. Its sender has not been checked yet. */
export interface Arrival
  extends Pick<Inbound, "chatId" | "key" | "sender" | "text" | "via" | "quote" | "album" | "name" | "forwarded"> {
  /** Another bot's, or the echo of our own. */
  fromBot?: boolean;
  /** In a group, a message is `addressed` if it mentions the bot, replies to it or presses its button. */
  audience: "direct" | "addressed" | "overheard";
  files?: SharedFile[];
  /** Content that is neither text nor a file, in the plural: "stickers". */
  unsupported?: string;
}
