/** One chat: its messages, what it is doing, and the composer. */
import type { VNode } from "preact";
import { useEffect, useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import type { MessageReport } from "server/operator/journal";
import type { HistoryEntry } from "server/queue/records";
import { useJournal } from "../journal/journal.ts";
import { linkTo } from "../shared/address.ts";
import { api, at } from "../shared/api.ts";
import { Action, Avatar } from "../shared/controls.tsx";
import { Icon } from "../shared/icons.tsx";
import { shared, useShared } from "../shared/state.ts";
import { attempt } from "../shared/toast.tsx";
import { Composer, type Edit } from "./composer.tsx";
import { Markdown } from "./markdown.tsx";
import { callsByMessage, Message } from "./message.tsx";
import { playTour } from "./samples.ts";
import { isWritable } from "./send.ts";
import { SidePanel } from "./side-panel.tsx";
import { type Chat, useChat } from "./stream.ts";
import { markRead } from "./unread.ts";

/** A reader who has scrolled up further than this is not pulled down by a new message. */
const AT_BOTTOM_PX = 60;

const showsTimeline = shared(matchMedia("(width >= 1180px)").matches);

export function Conversation({ chatId, name }: { chatId: string; name: string | null | undefined }): VNode {
  const chat = useChat(chatId);
  const { messages, questions } = chat;
  const lines = useJournal(0, chatId);
  const timelines = useMemo(() => Map.groupBy(lines ?? [], ({ messageId }) => messageId), [lines]);
  const calls = useMemo(() => callsByMessage(lines ?? []), [lines]);
  const hasPanel = useShared(showsTimeline);
  const [edit, setEdit] = useState<Edit>();
  const scroller = useRef<HTMLDivElement>(null);
  const isAtBottom = useRef(true);

  useLayoutEffect(() => {
    const element = scroller.current;
    const follow = new ResizeObserver(() => isAtBottom.current && element?.scrollTo(0, element.scrollHeight));
    for (const each of [element, element?.firstElementChild]) if (each) follow.observe(each);
    return () => follow.disconnect();
  }, []);

  const lastAt = messages.at(-1)?.at;
  useEffect(() => {
    if (lastAt) markRead(chatId, lastAt);
  }, [lastAt]);

  async function startEdit({ id }: HistoryEntry): Promise<void> {
    const { text, typed = text } = await api<MessageReport & { typed?: string }>(at`GET v1/messages/${id}`);
    setEdit({ id, text: typed });
  }

  function editLast(): void {
    const last = messages.findLast(({ role, deleted, text }) => role === "user" && !deleted && !text.startsWith("/"));
    if (last) void attempt(() => startEdit(last));
  }

  function tour(): Promise<void> {
    showsTimeline.set(true);
    return playTour(chatId);
  }

  return (
    <section id="conversation" aria-label="Conversation">
      <div class="bar">
        <a class="back" href={linkTo("chats")} aria-label="All chats">
          <Icon name="back" />
        </a>
        <Avatar id={chatId} name={name} />
        <h2>
          <bdi>{name || chatId}</bdi> {name && <span class="muted">{chatId}</span>}
        </h2>
        <button type="button" class="quiet" aria-pressed={hasPanel} onClick={() => showsTimeline.set(!hasPanel)}>
          <Icon name="activity" />
          Timeline
        </button>
      </div>
      <div
        id="transcript"
        ref={scroller}
        onScroll={({ currentTarget: { scrollHeight, scrollTop, clientHeight } }) => {
          isAtBottom.current = scrollHeight - scrollTop - clientHeight < AT_BOTTOM_PX;
        }}
      >
        <div>
          {chat.before !== undefined && (
            <Action class="more" run={chat.readEarlier}>
              Show earlier messages
            </Action>
          )}
          <div id="messages" role="log" aria-label="Messages" aria-busy={!chat.mode}>
            {messages.map((message) => (
              <Message
                key={message.id}
                chatId={chatId}
                message={message}
                timeline={timelines.get(message.id)}
                calls={calls.get(message.id)}
                question={questions.find(({ messageId }) => messageId === message.id)}
                onEdit={startEdit}
              />
            ))}
          </div>
          <Progress {...chat} />
          {chat.refusal && <p class="empty problem">{chat.refusal}</p>}
          {chat.mode && messages.length === 0 && (
            <div class="empty welcome">
              <h3>Nothing has been said here yet</h3>
              {isWritable(chatId) && <p>Write a message, then correct it while the agent answers.</p>}
              {isWritable(chatId) && !hasPanel && (
                <Action icon="play" run={tour}>
                  Play the tour
                </Action>
              )}
            </div>
          )}
        </div>
      </div>
      {isWritable(chatId) ? (
        <Composer
          chatId={chatId}
          isBusy={chat.typing || chat.turn !== null}
          edit={edit}
          setEdit={setEdit}
          onEditLast={editLast}
          onSend={() => scroller.current?.scrollTo(0, scroller.current.scrollHeight)}
        />
      ) : (
        <p id="composer" class="muted">
          You can read this chat here. Only web: chats can be written to.
        </p>
      )}
      {hasPanel && <SidePanel chatId={chatId} lines={lines} mode={chat.mode} />}
    </section>
  );
}

function doing({ tool, turn, typing }: Chat): string | undefined {
  if (tool?.status === "running") return `Running ${tool.name}`;
  if (tool) return `Waiting for approval of ${tool.name}${tool.status === "relayed" ? " in another chat" : ""}`;
  if (turn) return turn === "person" ? "Answering" : "Working on an event";
  return typing ? "About to answer" : undefined;
}

function Progress(chat: Chat): VNode {
  const text = doing(chat);
  const waits = chat.tool && chat.tool.status !== "running";
  return (
    <>
      {chat.preview && !chat.tool && (
        <div id="preview" class="message assistant" aria-hidden="true">
          <div class="bubble">
            <Markdown text={chat.preview} />
          </div>
        </div>
      )}
      <p id="doing" role="status" class={waits ? "waits" : undefined}>
        {text}
      </p>
    </>
  );
}
