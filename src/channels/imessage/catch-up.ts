/** BlueBubbles never repeats a webhook, so what one missed is asked for: at start, and from time to time. */
import { z } from "zod";
import type { ChannelHost } from "../channel.ts";
import type { Api } from "../shared/api.ts";
import { bounded, repeat } from "../shared/persist.ts";
import type { Receive } from "./inbound.ts";

const EVERY_MS = 60_000;
/** An older message is no longer waiting for an answer. */
const FURTHEST_BACK_MS = 24 * 60 * 60_000;
const PAGE_SIZE = 100;

const page = z.object({ data: z.array(z.looseObject({ dateCreated: z.number().nullish() })) });

export function catchUp(api: Api, receive: Receive, host: ChannelHost, signal: AbortSignal): Promise<void> {
  // Only this loop moves it: a webhook that arrives says nothing about those before it.
  const cursors = host.collection<number>("imessage-cursor");
  return repeat({ what: "catch up with BlueBubbles", log: host.log, signal }, EVERY_MS, async () => {
    const now = Date.now();
    // The first start begins at the present, and leaves the Mac's history alone.
    const after = Math.max(await cursors.update("after", (cursor = now) => cursor), now - FURTHEST_BACK_MS);
    for (let offset = 0, more = true; more; offset += PAGE_SIZE) {
      const query = { after, offset, limit: PAGE_SIZE, sort: "ASC", with: ["chats", "attachments"] };
      const { data } = page.parse(await bounded(signal, (limit) => api("POST", "message/query", query, limit)));
      for (const message of data) await receive(message);
      more = data.length === PAGE_SIZE;
      // `after` is inclusive. Between pages the cursor stays on the last message, which may share its millisecond.
      const last = data.at(-1)?.dateCreated;
      if (last) await cursors.set("after", more ? last : last + 1);
    }
  });
}
