/** Follows one chat: its history, and what it is doing. */
import { useEffect, useState } from "preact/hooks";
import type { Activity } from "server/http/api/stream";
import type { HistoryEntry } from "server/queue/records";
import type { Mode } from "server/queue/rules";
import { api, at, pause, Refusal, request } from "../shared/api.ts";
import { refresh } from "../shared/poll.ts";
import { isVisible, type Shared, shared, useShared } from "../shared/state.ts";

const PAGE = 100;
const RECONNECT_MS = 1000;
/** The gateway writes to an idle stream every 10 s, so one that is silent for this long is dead. */
const SILENCE_MS = 25_000;

export interface Chat extends Activity {
  messages: HistoryEntry[];
  /** Set while there may be older messages: where they end. */
  before?: number;
  /** The answer so far. */
  preview: string;
  typing: boolean;
  /** Set once the history has arrived. */
  mode?: Mode;
  /** Why there can be no such chat. */
  refusal?: string;
}

type ChatEvent =
  | { event: "message"; data: HistoryEntry; seq: number }
  | { event: "edit"; data: Pick<HistoryEntry, "id" | "text"> }
  | { event: "preview"; data: { text: string } }
  | { event: "typing"; data: { typing: boolean } }
  | { event: "activity"; data: Activity }
  | { event: "queue"; data: { mode: Mode } };

const IDLE = { preview: "", typing: false, turn: null, tool: null, questions: [] };

class Follower {
  readonly chat: Shared<Chat> = shared<Chat>({ ...IDLE, messages: [] });
  readonly #chatId: string;
  #first = 0;
  #last = 0;

  constructor(chatId: string) {
    this.#chatId = chatId;
  }

  /** Runs until `signal` aborts. After a break it resumes where it was. */
  async follow(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const route = this.#last
        ? at`GET v1/chats/${this.#chatId}/stream?after=${this.#last}`
        : at`GET v1/chats/${this.#chatId}/stream?last=${PAGE}`;
      try {
        for await (const event of eventsOf(route, signal)) if (!signal.aborted) this.#receive(event);
      } catch (error) {
        if (error instanceof Refusal && error.status === 400) return this.#change({ refusal: error.message });
      }
      this.#change(IDLE);
      await pause(RECONNECT_MS);
    }
  }

  async readEarlier(): Promise<void> {
    const route = at`GET v1/chats/${this.#chatId}/messages?before=${this.chat.value.before ?? 0}&limit=${PAGE}`;
    const { messages, next } = await api<{ messages: HistoryEntry[]; next: number | null }>(route);
    this.#change({ messages: [...messages, ...this.chat.value.messages], before: next ?? undefined });
  }

  #receive(event: ChatEvent): void {
    const { messages, mode } = this.chat.value;
    if (event.event === "message") {
      // An erased chat numbers its entries from the start again.
      const isFirst = this.#last === 0 || event.seq <= this.#last;
      if (isFirst) this.#first = event.seq;
      this.#last = event.seq;
      this.#change(isFirst ? { messages: [event.data], before: undefined } : { messages: [...messages, event.data] });
    } else if (event.event === "edit")
      this.#change({
        messages: messages.map((each) => (each.id === event.data.id ? { ...each, ...event.data } : each)),
      });
    else if (event.event === "preview") this.#change({ preview: event.data.text });
    else if (event.event === "queue")
      this.#change({ mode: event.data.mode, ...(!mode && messages.length >= PAGE && { before: this.#first }) });
    else this.#change(event.data);
    // The list, the queue and the fates have changed too.
    if (mode && event.event !== "preview") refresh();
  }

  #change(change: Partial<Chat>): void {
    this.chat.set({ ...this.chat.value, ...change });
  }
}

/** `EventSource` cannot send a header, and a URL is no place for a key. */
async function* eventsOf(route: ReturnType<typeof at>, signal: AbortSignal): AsyncGenerator<ChatEvent> {
  const silence = new AbortController();
  const watch = (): number => window.setTimeout(() => silence.abort(), SILENCE_MS);
  let timer = watch();
  try {
    const { body } = await request(route, { signal: AbortSignal.any([signal, silence.signal]) });
    const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";
    for (let read = await reader?.read(); read?.value !== undefined; read = await reader?.read()) {
      clearTimeout(timer);
      timer = watch();
      const frames = (rest + read.value).split("\n\n");
      rest = frames.pop() ?? "";
      for (const frame of frames) {
        const field = (name: string): string | undefined => new RegExp(`(?:^|\n)${name}: ([^\n]*)`).exec(frame)?.[1];
        const data = field("data");
        if (data) yield { event: field("event"), data: JSON.parse(data), seq: Number(field("id")) } as ChatEvent;
      }
    }
  } finally {
    clearTimeout(timer);
    silence.abort();
  }
}

/** For a component that is keyed by the chat. */
export function useChat(chatId: string): Chat & { readEarlier(): Promise<void> } {
  const [follower] = useState(() => new Follower(chatId));
  const visible = useShared(isVisible);
  useEffect(() => {
    const following = new AbortController();
    // A browser opens only six connections to a host, so a hidden tab gives its own back.
    if (visible) void follower.follow(following.signal);
    return () => following.abort();
  }, [visible]);
  return { ...useShared(follower.chat), readEarlier: () => follower.readEarlier() };
}
