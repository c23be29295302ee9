/**
 * Work for the agent outside any conversation: delegated tasks, scheduled prompts and agent checks. Each runs as a
 * system turn in a chat of its own, `task:<name>`, so leases, lanes and crash recovery apply to it too.
 */

import type { Channel } from "../channels/channel.ts";
import type { Intake } from "../gateway/admission/intake.ts";
import type { Chats } from "../gateway/chats.ts";
import type { Signals } from "../gateway/signals.ts";
import { mayCommand } from "../queue/authority/permit.ts";
import { actorOf } from "../queue/authority/provenance.ts";
import { openItems } from "../queue/queries.ts";
import type { EventMessage, PersonMessage, Task } from "../queue/records.ts";
import { apartChat, homeOf } from "../queue/routes.ts";
import { channelOf, TASK_CHANNEL } from "../queue/rules.ts";
import type { Reply } from "../queue/state.ts";
import { Collection } from "../store/collection.ts";
import { mapOpenChats } from "../store/open-chats.ts";
import type { Store } from "../store/store.ts";
import { hash } from "../util/hash.ts";
import { paragraphs, preview } from "../util/text.ts";
import { pause } from "../util/time.ts";

/** How long a lost signal can keep `result` waiting. */
const LOOK_AGAIN_MS = 1000;
/** How many chats with open work `list` looks through. */
const CHATS_SEARCHED = 10_000;

export interface TaskRequest extends Task {
  /** Tasks of one name run one at a time, in order. */
  name: string;
  /** Starting a task again under the same name and key does nothing. */
  key: string;
  prompt: string;
}

export interface TaskResult {
  ok: boolean;
  text: string;
}

export interface OpenTask {
  name: string;
  title: string;
  at: number;
}

export interface ListedTask {
  id: string;
  /** `event`: a route gave an event to an agent. */
  kind: "delegate" | "schedule" | "event";
  title: string;
  /** The chat that gets the result. */
  chatId: string | null;
  at: number;
  running: boolean;
}

interface Needs {
  store: Store;
  chats: Chats;
  signals: Signals;
  intake: Intake;
}

const chatOf = (name: string): string => `${TASK_CHANNEL}:${name}`;

export class Tasks {
  readonly #needs: Needs;
  /** The latest result of each name whose tasks report to no chat. */
  readonly #results: Collection<TaskResult & { id: string }>;

  /** Delivers a task's reply to the chat that it works for, or stores it for `result`. */
  readonly channel: Channel = {
    name: TASK_CHANNEL,
    summary: "internal",
    split: (text) => [{ text, plain: text }],
    send: ({ chatId, chunk }) => this.#report(chatId, chunk.text),
  };

  constructor(needs: Needs) {
    this.#needs = needs;
    this.#results = new Collection(needs.store, "task-results");
  }

  /** Returns the task's id, which is a message id. */
  async start({ name, key, prompt, ...task }: TaskRequest): Promise<string> {
    const { store, intake } = this.#needs;
    const chatId = chatOf(name);
    const origin = { type: `task.${task.kind}`, source: "usher", deliver: "agent" } as const;
    const id = `t_${hash(chatId, key)}`;
    const at = Date.now();
    await intake.admit({ kind: "event", priority: "P2", id, chatId, text: prompt, at, task, ...origin });
    // An erasure that was under way has missed this task, which holds the chat's words.
    const { reportTo, mandate: { incarnation } = {} } = task;
    const home = reportTo && incarnation !== undefined ? await store.load(reportTo) : undefined;
    if (home && (home.version === 0 || home.state.incarnation !== incarnation)) {
      await this.cancel(name);
      await store.archive.forget(chatId);
    }
    return id;
  }

  /** Waits for a task that has no `reportTo`. If `signal` aborts first, the task is cancelled and this rejects. */
  async result(name: string, id: string, signal: AbortSignal): Promise<TaskResult> {
    let wake = new AbortController();
    const stopListening = this.#needs.signals.on(chatOf(name), () => wake.abort());
    try {
      while (!signal.aborted) {
        wake = new AbortController();
        const result = await this.#results.get(name);
        if (result?.id === id) return result;
        await pause(LOOK_AGAIN_MS, AbortSignal.any([wake.signal, signal]));
      }
      await this.cancel(name);
      throw signal.reason;
    } finally {
      stopListening();
    }
  }

  /** Stops every open task of that name, or the one with that id. */
  async cancel(name: string, id?: string): Promise<void> {
    const one = id && ({ type: "withdraw", messageId: id, fate: "stopped", reason: "it was cancelled" } as const);
    await this.#needs.chats.apply(chatOf(name), one || { type: "cancel" });
  }

  /** Open tasks, oldest first. An agent check is left out: it ends with its check's timeout. */
  async list(limit: number): Promise<ListedTask[]> {
    const tasksIn = async (chatId: string): Promise<ListedTask[]> =>
      channelOf(chatId) === TASK_CHANNEL ? this.#openIn(chatId) : [];
    const found = (await mapOpenChats(this.#needs.store, tasksIn, CHATS_SEARCHED)).flat();
    return found.sort((a, b) => a.at - b.at).slice(0, limit);
  }

  /** Stops a task that `list` shows. Returns whether it was open. */
  async cancelById(id: string): Promise<boolean> {
    const chatId = (await this.#needs.store.lookup(id))?.message.chatId;
    if (!chatId || channelOf(chatId) !== TASK_CHANNEL) return false;
    if (!(await this.#openIn(chatId)).some((task) => task.id === id)) return false;
    await this.cancel(chatId.slice(TASK_CHANNEL.length + 1), id);
    return true;
  }

  async #openIn(chatId: string): Promise<ListedTask[]> {
    const { store } = this.#needs;
    const { state } = await store.load(chatId);
    const ids = openItems(state).map(({ id }) => id);
    return (await store.messages(chatId, ids)).flatMap((message) => {
      if (message.kind !== "event") return [];
      const { id, at, task, type, text } = message;
      const kind = task?.kind ?? "event";
      const title = task?.title ?? preview(`${type}: ${text}`);
      const running = state.turn?.items.some((item) => item.id === id) ?? false;
      return kind === "check" ? [] : { id, kind, title, chatId: task?.reportTo ?? homeOf(chatId) ?? null, at, running };
    });
  }

  /** Whether a task of that name, or the one with that id, has yet to finish. */
  async isOpen(name: string, id?: string): Promise<boolean> {
    return openItems((await this.#needs.store.load(chatOf(name))).state).some((item) => item.id === (id ?? item.id));
  }

  /** What agents are doing about the routed events of a message's chat. It is shown only to operators. */
  async onEvents(message: PersonMessage): Promise<OpenTask[]> {
    const { store, chats } = this.#needs;
    if (!mayCommand("operate", actorOf(message), chats.rules.access)) return [];
    const found = Object.keys(chats.rules.agents).map(async (agent) => {
      const chatId = apartChat(agent, message.chatId);
      const [first] = openItems((await store.load(chatId)).state);
      return first
        ? [{ name: chatId.slice(TASK_CHANNEL.length + 1), title: `${agent}'s work on events`, at: first.at }]
        : [];
    });
    return (await Promise.all(found)).flat();
  }

  async #report(chatId: string, text: string): Promise<void> {
    const { store } = this.#needs;
    const { outbox, incarnation } = (await store.load(chatId)).state;
    const [reply] = outbox;
    const home = homeOf(chatId);
    if (home && reply)
      return void (await this.#needs.intake.admit(reportOnEvents(home, chatId, incarnation, reply, text)));
    const [message] = await store.messages(chatId, reply?.items.map(({ id }) => id) ?? []);
    if (message?.kind !== "event" || !message.task) return;
    const { id, task } = message;
    const ok = reply?.fate !== "failed";
    if (!task.reportTo) return this.#results.set(chatId.slice(TASK_CHANNEL.length + 1), { id, ok, text });

    // The event's id is made from the task's, so if this send is repeated the chat takes it as a redelivery.
    const report: EventMessage = {
      kind: "event",
      priority: task.kind === "delegate" ? "P1" : "P2",
      id: `e_${hash(id)}`,
      chatId: task.reportTo,
      type: ok ? "task.finished" : "task.failed",
      source: chatId,
      deliver: "direct",
      authored: ok,
      outside: reply?.outside ?? [],
      text: ok ? text : describeFailure(task, message.text, text),
      at: Date.now(),
    };
    await this.#needs.intake.admit(report, { incarnation: task.mandate?.incarnation });
  }
}

/** What an agent made of the events that it was routed. If it failed, their own words come, with the reason. */
function reportOnEvents(home: string, source: string, incarnation: string, reply: Reply, text: string): EventMessage {
  return {
    kind: "event",
    priority: reply.items.some(({ priority }) => priority === "P1") ? "P1" : "P2",
    id: `e_${hash(source, incarnation, String(reply.seq))}`,
    chatId: home,
    type: "task.finished",
    source,
    deliver: "direct",
    authored: reply.role === "assistant",
    outside: reply.outside ?? [],
    text: paragraphs(text, reply.reason && `(This is ${reply.reason}.)`),
    at: Date.now(),
  };
}

/** A schedule's prompt is often all that the person needs, as in "Remind me to take the bread out". */
function describeFailure({ kind, title }: Task, prompt: string, why: string): string {
  if (kind !== "schedule") return `The task "${title}" did not finish: ${why}`;
  return paragraphs(`This was scheduled for now:\n${prompt}`, `The task did not finish: ${why}`);
}
