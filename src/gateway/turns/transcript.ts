/** Reads the end of a transcript, looking past notices for what people and the agent said. */
import { isNotice, MAX_NOTICES } from "../../agent/prompt/notices.ts";
import type { Entries } from "../../agent/view.ts";
import type { Store } from "../../store/store.ts";

/** How many notices it looks past, so that the read stays bounded in a chat where nobody speaks. */
const NOTICES_SEARCHED = 5000;

/** The newest `limit` entries that are not notices, and the newest notices among and after them. Oldest first. */
export async function readTranscript(store: Store, chatId: string, after: number, limit: number): Promise<Entries> {
  let entries: Entries = [];
  for (const extra of [0, MAX_NOTICES, NOTICES_SEARCHED]) {
    entries = await store.read(chatId, "transcript", { after, limit: limit + extra, newest: true });
    if (entries.length < limit + extra || entries.filter(isNotice).length <= extra) break;
  }
  const firstSaid = entries.filter((each) => !isNotice(each)).at(-limit)?.seq ?? 0;
  const firstNotice = entries.filter(isNotice).at(-MAX_NOTICES)?.seq ?? 0;
  return entries.filter((each) => each.seq >= firstSaid && (!isNotice(each) || each.seq >= firstNotice));
}
