/**
 * Work for the agent outside any conversation: delegated tasks, scheduled prompts and agent checks. Each runs as a
 * system turn in a chat of its own, `task:<name>`, so leases, lanes and crash recovery apply to it too.
 */
import type { Channel } from "../channels/channel.ts";
import type { Intake } from "../gateway/admission/intake.ts";
import type { Chats } from "../gateway/chats.ts";
import type { Signals } from "../gateway/signals.ts";
import type { Task } from "../queue/records.ts";
import { TASK_CHANNEL } from "../queue/rules.ts";
import { openItems } from "../queue/state.ts";
import { Collection } from "../store/collection.ts";
import type { Store } from "../store/store.ts";
import { hash } from "../util/hash.ts";
import { pause } from "../util/time.ts";

/** How long a lost signal can keep `result` waiting. */
const LOOK_AGAIN_MS = 1000;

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
  start({ name, key, prompt, ...task }: TaskRequest): Promise<string> {
    const chatId = chatOf(name);
    const origin = { type: `task.${task.kind}`, source: "usher", deliver: "agent" } as const;
    const id = `t_${hash(chatId, key)}`;
    const at = Date.now();
    return this.#needs.intake.admit({ kind: "event", priority: "P2", id, chatId, text: prompt, at, task, ...origin });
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

  /** Stops every open task of that name. */
  async cancel(name: string): Promise<void> {
    await this.#needs.chats.apply(chatOf(name), { type: "cancel" });
  }

  /** Whether a task of that name has yet to finish. */
  async isOpen(name: string): Promise<boolean> {
    return openItems((await this.#needs.store.load(chatOf(name))).state).length > 0;
  }

  async #report(chatId: string, text: string): Promise<void> {
    const { store } = this.#needs;
    const [reply] = (await store.load(chatId)).state.outbox;
    const [message] = await store.messages(chatId, reply?.items.map(({ id }) => id) ?? []);
    if (message?.kind !== "event" || !message.task) return;
    const { id, task } = message;
    const ok = reply?.fate !== "failed";
    if (!task.reportTo) return this.#results.set(chatId.slice(TASK_CHANNEL.length + 1), { id, ok, text });

    // The event's id is made from the task's, so if this send is repeated the chat takes it as a redelivery.
    await this.#needs.intake.admit({
      kind: "event",
      priority: task.kind === "delegate" ? "P1" : "P2",
      id: `e_${hash(id)}`,
      chatId: task.reportTo,
      type: ok ? "task.finished" : "task.failed",
      source: chatId,
      deliver: "direct",
      authored: ok,
      text: ok ? text : `The task "${task.title}" did not finish: ${text}`,
      at: Date.now(),
    });
  }
}
