/**
 * Work for the agent outside any conversation: delegated tasks, scheduled prompts and agent checks.
 * Each runs as a system turn in a chat of its own, `task:<name>`, and so gets leases, lanes and crash recovery as they are.
 */
import type { Channel } from "../channels/channel.ts";
import type { Intake } from "../gateway/admission/intake.ts";
import type { Chats } from "../gateway/chats.ts";
import type { Signals } from "../gateway/signals.ts";
import type { EventMessage, Task } from "../queue/records.ts";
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

export class Tasks {
  readonly #needs: Needs;
  /** The latest result of each name whose tasks report to no chat. */
  readonly #results: Collection<TaskResult & { id: string }>;

  /** A task's reply is "delivered" by handing it to whoever waits for it. */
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
    const chatId = `${TASK_CHANNEL}:${name}`;
    const origin = { type: `task.${task.kind}`, source: "usher", deliver: "agent" } as const;
    const id = `t_${hash(chatId, key)}`;
    return this.#needs.intake.admit({
      kind: "event",
      priority: "P2",
      id,
      chatId,
      text: prompt,
      at: Date.now(),
      task,
      ...origin,
    });
  }

  /** Waits for a task that has no `reportTo`. If `signal` aborts first, the task is cancelled and this rejects. */
  async result(name: string, id: string, signal: AbortSignal): Promise<TaskResult> {
    let wake = new AbortController();
    const rouse = (): void => wake.abort();
    const stopListening = this.#needs.signals.on(`${TASK_CHANNEL}:${name}`, rouse);
    signal.addEventListener("abort", rouse);
    try {
      while (!signal.aborted) {
        wake = new AbortController();
        const result = await this.#results.get(name);
        if (result?.id === id) return result;
        await pause(LOOK_AGAIN_MS, wake.signal);
      }
      await this.cancel(name);
      throw signal.reason;
    } finally {
      stopListening();
      signal.removeEventListener("abort", rouse);
    }
  }

  /** Stops every open task of that name, and says whether there was one. */
  async cancel(name: string): Promise<boolean> {
    const { before } = await this.#needs.chats.apply(`${TASK_CHANNEL}:${name}`, { type: "cancel" });
    return before.turn !== null || before.inbox.length > 0;
  }

  async open(name: string): Promise<EventMessage[]> {
    const { store } = this.#needs;
    const chatId = `${TASK_CHANNEL}:${name}`;
    const ids = openItems((await store.load(chatId)).state).map(({ id }) => id);
    return (await store.messages(chatId, ids)).filter((message) => message.kind === "event");
  }

  async #report(chatId: string, text: string): Promise<void> {
    const { store } = this.#needs;
    const [reply] = (await store.load(chatId)).state.outbox;
    const [message] = await store.messages(chatId, reply?.items.map(({ id }) => id) ?? []);
    if (message?.kind !== "event" || !message.task) return;
    const { id, task } = message;
    const ok = reply?.fate !== "failed";
    if (!task.reportTo) return this.#results.set(chatId.slice(TASK_CHANNEL.length + 1), { id, ok, text });

    // The id is the task's, so a repeat of this send is a redelivery.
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
