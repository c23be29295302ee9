/** Reads the list of chats: its newest page, older ones, and searches. */
import { useState } from "preact/hooks";
import type { ChatPage } from "server/operator/chat-list";
import { api, at } from "../shared/api.ts";
import { usePoll, useSettled } from "../shared/poll.ts";

export interface ChatPages {
  search: string;
  setSearch(text: string): void;
  /** The search that `page` answers. */
  q: string;
  /** All the pages so far, as one. */
  page?: ChatPage;
  readMore(): Promise<void>;
}

/** `newest` is kept fresh. Older pages are read once, since a chat that changes moves up into `newest`. */
export function useChatPages(newest: ChatPage | undefined): ChatPages {
  const [search, setSearch] = useState("");
  const q = useSettled(search.trim());
  const found = usePoll(async () => (q ? api<ChatPage>(at`GET v1/chats?q=${q}`) : undefined), 30_000, q).data;
  const [older, setOlder] = useState<ChatPage & { q: string }>();
  const first = q ? found : newest;
  const rest = older?.q === q ? older : undefined;
  const both = [...(rest?.chats ?? []), ...(first?.chats ?? [])];
  const chats = [...new Map(both.map((chat) => [chat.chatId, chat])).values()].sort((a, b) => b.last.at - a.last.at);
  // Otherwise a chat that is pushed off the first page would fall between the pages.
  if (rest) rest.chats = chats;
  const page = first && { chats, next: (rest ?? first).next };
  async function readMore(): Promise<void> {
    const more = await api<ChatPage>(at`GET v1/chats?q=${q}&after=${page?.next ?? 0}&limit=100`);
    setOlder({ q, chats: [...chats, ...more.chats], next: more.next });
  }
  return { search, setSearch, q, page, readMore };
}
