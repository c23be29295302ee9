import type { VNode } from "preact";
import { Empty } from "../shared/controls.tsx";
import type { Overview } from "../shared/overview.ts";
import { Conversation } from "./conversation.tsx";
import { ChatList } from "./list.tsx";
import { useChatPages } from "./pages.ts";

export function ChatsView({ overview, id }: { overview: Overview; id?: string }): VNode {
  const chats = useChatPages(overview.chats);
  const name = chats.page?.chats.find(({ chatId }) => chatId === id)?.name;
  return (
    <>
      <ChatList {...chats} openId={id} />
      {id ? <Conversation key={id} chatId={id} name={name} /> : <Empty>Choose a chat.</Empty>}
    </>
  );
}
