import type { Store } from "../../store/store.ts";

const ENTRIES_SEARCHED = 50;

/** Platforms quote a message without its markup, so only letters and digits are compared. */
const bare = (text: string): string => text.replace(/[^\p{L}\p{N}]+/gu, "");

/** Whether a quote repeats what a person or the agent said lately, since `/new`. */
export async function isFromConversation(store: Store, chatId: string, quote: string): Promise<boolean> {
  const { contextAfter: after } = (await store.load(chatId)).state;
  const entries = await store.read(chatId, "transcript", { after, limit: ENTRIES_SEARCHED, newest: true });
  const words = bare(quote);
  return words !== "" && entries.some(({ entry }) => "text" in entry && bare(entry.text).includes(words));
}
