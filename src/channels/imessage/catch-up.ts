/** BlueBubbles never retries a webhook, so ask it for missed messages at start-up and then every minute. */
import { z } from "zod";
import type { ChannelHost } from "../channel.ts";
import type { Receive } from "../shared/access.ts";
import type { Api } from "../shared/api.ts";
import { repeat, withTimeout } from "../shared/persist.ts";

const EVERY_MS = 60_000;
/** Missed messages older than this are not answered. */
const FURTHEST_BACK_MS = 24 * 60 * 60_000;
const PAGE_SIZE = 100;

const page = z.object({ data: z.array(z.looseObject({ dateCreated: z.number().nullish() })) });

export function catchUp(api: Api, receive: Receive, host: ChannelHost, signal: AbortSignal): Promise<void> {
  // Only this loop moves the cursor. A webhook must not, because earlier webhooks may have been lost.
  const cursors = host.collection<number>("imessage-cursor");
  return repeat({ what: "catch up with BlueBubbles", log: host.log, signal }, EVERY_MS, async () => {
    const now = Date.now();
    // With no cursor yet, start from now, so that the Mac's old messages are not answered.
    const after = Math.max(await cursors.update("after", (cursor = now) => cursor), now - FURTHEST_BACK_MS);
    for (let offset = 0, more = true; more; offset += PAGE_SIZE) {
      const query = { after, offset, limit: PAGE_SIZE, sort: "ASC", with: ["chats", "attachments"] };
      const { data } = page.parse(await withTimeout(signal, (timeout) => api("POST", "message/query", query, timeout)));
      for (const message of data) await receive(message);
      more = data.length === PAGE_SIZE;
      // `after` is inclusive. Between pages the cursor stays on the last message, which may share its millisecond.
      const last = data.at(-1)?.dateCreated;
      if (last) await cursors.set("after", more ? last : last + 1);
    }
  });
}
