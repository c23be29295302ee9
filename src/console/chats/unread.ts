/** Which chats have a message that this browser has not shown. */
import type { ChatSummary } from "server/operator/chat-list";
import { stored } from "../shared/state.ts";
import { isWritable } from "./send.ts";

const MARKS_KEPT = 500;

interface ReadMarks {
  /** Everything up to this time counts as read. */
  upTo: number;
  /** The time of the last message that was shown, by chat. */
  chats: Record<string, number>;
}

export const readMarks = stored<ReadMarks>("read", { upTo: 0, chats: {} });

export function isUnread({ chatId, last }: ChatSummary, { upTo, chats }: ReadMarks): boolean {
  const isOwn = last.role === "user" && isWritable(chatId);
  return !isOwn && last.at > Math.max(upTo, chats[chatId] ?? 0);
}

/** Other people's chats are theirs to read, so only web chats ask for attention. */
export function isForOperator(chat: ChatSummary, marks: ReadMarks): boolean {
  return isWritable(chat.chatId) && (chat.state === "approval" || isUnread(chat, marks));
}

export function markRead(chatId: string, at: number): void {
  const { upTo, chats } = readMarks.value;
  const others = Object.entries(chats).filter(([id]) => id !== chatId);
  readMarks.set({ upTo, chats: Object.fromEntries([...others.slice(-MARKS_KEPT), [chatId, at]]) });
}

export function markAllRead(upTo: number): void {
  readMarks.set({ upTo, chats: {} });
}
