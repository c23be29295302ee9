/** The chats, newest first. */
import type { VNode } from "preact";
import { useRef } from "preact/hooks";
import type { ChatSummary } from "server/operator/chat-list";
import { linkTo, OWN_CHAT } from "../shared/address.ts";
import { now } from "../shared/api.ts";
import { Action, Avatar, Empty, Search, State } from "../shared/controls.tsx";
import { timeOrDate } from "../shared/format.ts";
import { useShared } from "../shared/state.ts";
import type { ChatPages } from "./pages.ts";
import { isWritable, randomId } from "./send.ts";
import { isUnread, markAllRead, readMarks } from "./unread.ts";

const CHAT_ID = /^[a-z]+:[^\s{}]+$/;

export function ChatList({ search, setSearch, q, page, readMore, openId }: ChatPages & { openId?: string }): VNode {
  const marks = useShared(readMarks);
  const nav = useRef<HTMLElement>(null);
  const chats = page?.chats ?? [];
  // A chat exists once something is said in it, but it can be opened before that.
  const wanted = q || (openId ?? OWN_CHAT);
  const unlisted = page && CHAT_ID.test(wanted) && !chats.some(({ chatId }) => chatId === wanted) ? [wanted] : [];
  const ids = [...unlisted, ...chats.map(({ chatId }) => chatId)];
  const tabStop = openId && ids.includes(openId) ? openId : ids[0];

  /** The list is one stop for Tab, and the arrows move within it. */
  function move(event: KeyboardEvent): void {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    const stops = Array.from(nav.current?.querySelectorAll<HTMLElement>("input, a") ?? []);
    const index = stops.indexOf(event.target as HTMLElement);
    if (index === 0 && event.key === "Enter" && CHAT_ID.test(search.trim()))
      location.hash = linkTo("chats", search.trim());
    if (!step) return;
    event.preventDefault();
    stops[index + step]?.focus();
  }

  return (
    <nav id="chat-list" aria-label="Chats" ref={nav} onKeyDown={move}>
      <div class="bar">
        <Search label="Search chats" value={search} onChange={setSearch} />
        <Action
          class="quiet"
          icon="read"
          label="Mark all as read"
          run={() => markAllRead(Math.max(now(), chats[0]?.last.at ?? 0))}
        />
        <Action
          class="quiet"
          icon="plus"
          label="New chat"
          run={() => location.assign(linkTo("chats", `web:chat-${randomId().slice(0, 5)}`))}
        />
      </div>
      <div class="scroll">
        <ul>
          {ids.map((chatId, index) => {
            const chat = chats[index - unlisted.length];
            const unread = chat && chatId !== openId && isUnread(chat, marks);
            return (
              <li key={chatId}>
                <a
                  href={linkTo("chats", chatId)}
                  class={unread ? "unread" : undefined}
                  aria-current={chatId === openId ? "true" : undefined}
                  tabIndex={chatId === tabStop ? 0 : -1}
                >
                  <Avatar id={chatId} name={chat?.name} />
                  <b>
                    <bdi>{chat?.name || chatId}</bdi> {chat?.name && <small>{chatId.split(":")[0]}</small>}
                  </b>
                  <time>{chat && timeOrDate(chat.last.at)}</time>
                  <span class="last">{chat ? <Last {...chat} /> : "Open this chat"}</span>
                  {unread && <i role="img" aria-label="unread" />}
                </a>
              </li>
            );
          })}
        </ul>
        {page && ids.length === 0 && <Empty>{page.next ? "No recent chat matches." : "No chat matches."}</Empty>}
        {page?.next && (
          <Action class="more" run={readMore}>
            {q ? "Search older chats" : "Show older chats"}
          </Action>
        )}
      </div>
    </nav>
  );
}

function Last({ chatId, last: { role, text }, state }: ChatSummary): VNode {
  if (state === "approval") return <State tone="warn">Needs approval</State>;
  return (
    <>
      {state === "working" && <State tone="open">Working </State>}
      {role === "user" && isWritable(chatId) && "You: "}
      <bdi>{role === "assistant" ? text.replace(/\*\*|`+|^#+ /g, "") : text}</bdi>
    </>
  );
}
