/** Admission: nothing is acknowledged until one of these has resolved. */
import { createHash, randomUUID } from "node:crypto";
import type { Inbound } from "../channels/channel.ts";
import { InputError } from "../errors.ts";
import { classify } from "../queue/priority.ts";
import type { Input } from "../queue/protocol.ts";
import type { EventMessage, Message, PersonMessage } from "../queue/records.ts";
import { channelOf } from "../queue/rules.ts";
import type { EventInput } from "../schemas.ts";
import type { Deferred } from "./chats.ts";
import type { Context } from "./context.ts";

function hash(...parts: string[]): string {
  return createHash("sha256").update(JSON.stringify(parts)).digest("hex").slice(0, 24);
}

/** A redelivery gets the id of its original, so the stored message is itself the record of what was seen. */
export function messageId(chatId: string, key: string): string {
  return `m_${hash(chatId, key)}`;
}

export class Intake {
  readonly #context: Context;

  constructor(context: Context) {
    this.#context = context;
  }

  message({ key, ...inbound }: Omit<Inbound, "via"> & Pick<PersonMessage, "via" | "runId">): Promise<string> {
    return this.#admit({
      ...inbound,
      kind: "person",
      priority: "P0",
      id: messageId(inbound.chatId, key),
      at: Date.now(),
    });
  }

  event(event: EventInput): Promise<string> {
    const { notify, routing } = this.#context.config;
    const { type, text, chatId = notify, source = "api", deliver = "agent" } = event;
    const id = `e_${hash(chatId, source, event.id ?? randomUUID())}`;
    const priority = classify(type, event.priority, routing.rules);
    return this.#admit({ kind: "event", id, chatId, type, text, source, deliver, priority, at: Date.now() });
  }

  /** Admits a copy of a stored message, once per `key`. The copy waits its turn and cancels nothing. */
  replay(original: Message, key: string): Promise<string> {
    const copy = { id: `${original.id.slice(0, 2)}${hash(original.id, key)}`, at: Date.now(), replayOf: original.id };
    return this.#admit(original.kind === "person" ? { ...original, ...copy, via: "replay" } : { ...original, ...copy });
  }

  async #admit(message: Message): Promise<string> {
    const { channels, chats } = this.#context;
    const channel = channelOf(message.chatId);
    if (!channels.has(channel)) {
      throw new InputError(
        `"chatId" names the channel ${channel}, which is not set up (there is ${[...channels.keys()].join(", ")}).`,
      );
    }
    await chats.apply(message.chatId, { background: message.kind === "event", prepare: () => this.#prepare(message) });
    return message.id;
  }

  async #prepare(message: Message): ReturnType<Deferred["prepare"]> {
    const [original] = await this.#context.store.messages(message.chatId, [message.id]);
    if (original) return { input: { type: "redelivery", message: original } };
    if (message.kind === "event") return this.#prepareEvent(message);
    return { input: { type: "message", message, fingerprint: hash(message.text) } };
  }

  async #prepareEvent(message: EventMessage): ReturnType<Deferred["prepare"]> {
    const { store, rules } = this.#context;
    const mark = { key: hash(message.source, message.type, message.text), ms: rules.events.duplicateMs };
    const guarded = mark.ms > 0 && !message.replayOf;
    const repeated = guarded && (await store.isMarked(message.chatId, mark.key));
    const input: Input = { type: "event", message, repeated };
    return guarded && !repeated ? { input, mark } : { input };
  }
}
