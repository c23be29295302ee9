/** Admission: nothing is acknowledged until one of these has resolved. */
import { randomUUID } from "node:crypto";
import type { Channel, Inbound } from "../../channels/channel.ts";
import { NO_TIMER } from "../../queue/advance.ts";
import { classify, type PriorityRule } from "../../queue/priority.ts";
import type { Input } from "../../queue/protocol.ts";
import type { EventMessage, Message, PersonMessage } from "../../queue/records.ts";
import { channelOf, TASK_CHANNEL } from "../../queue/rules.ts";
import { someoneWaits } from "../../queue/state.ts";
import type { Store } from "../../store/store.ts";
import { inSpan, startSpan, traceparentOf } from "../../telemetry/tracing.ts";
import { InputError } from "../../util/errors.ts";
import { hash } from "../../util/hash.ts";
import type { EventInput } from "../../util/schemas.ts";
import type { Redact } from "../../util/secrets.ts";
import type { Chats, Deferred } from "../chats.ts";
import type { Commands } from "./commands.ts";
import { ChatRates, EventThrottle } from "./floods.ts";
import { isQuiet, type LocalHours } from "./quiet-hours.ts";

/** A redelivery gets the id of its original, so the stored message is itself the record of what was seen. */
export function messageId(chatId: string, key: string): string {
  return `m_${hash(chatId, key)}`;
}

interface Needs {
  store: Store;
  chats: Chats;
  channels: ReadonlyMap<string, Channel>;
  commands: Commands;
  redact: Redact;
  config: LocalHours & { notify: string; routing: { rules: readonly PriorityRule[] } };
}

export class Intake {
  readonly #needs: Needs;
  readonly #throttle = new EventThrottle();
  readonly #rates = new ChatRates();

  constructor(needs: Needs) {
    this.#needs = needs;
    needs.chats.onDecided(({ input, before }) => {
      if (input.type !== "event" && someoneWaits(before)) this.#throttle.giveWay();
    });
  }

  async message({
    key,
    refusal,
    ...inbound
  }: Omit<Inbound, "via"> & Pick<PersonMessage, "via" | "runId">): Promise<string> {
    const { store, commands } = this.#needs;
    const { chatId } = inbound;
    this.#checkChannel(chatId);
    this.#rates.take(chatId, Date.now());
    this.#throttle.giveWay();
    const message: PersonMessage = {
      ...inbound,
      kind: "person",
      priority: "P0",
      id: messageId(chatId, key),
      at: Date.now(),
    };
    const command = commands.find(message);
    const isNew = command && (await store.messages(chatId, [message.id])).length === 0;
    return this.admit(message, isNew ? await command() : refusal);
  }

  async event(event: EventInput): Promise<string> {
    const { notify, routing } = this.#needs.config;
    const { type, text, chatId = notify, source = "api", deliver = "agent" } = event;
    this.#checkChannel(chatId);
    const id = `e_${hash(chatId, source, event.id ?? randomUUID())}`;
    const priority = classify(type, event.priority, routing.rules);
    return this.#throttle.pass(priority, chatId, () =>
      this.admit({ kind: "event", id, chatId, type, text, source, deliver, priority, at: Date.now() }),
    );
  }

  /** Admits a copy of a stored message, once per `key`. The copy waits its turn and cancels nothing. */
  replay(original: Message, key: string): Promise<string> {
    const copy = { id: `${original.id.slice(0, 2)}${hash(original.id, key)}`, at: Date.now(), replayOf: original.id };
    return this.admit(original.kind === "person" ? { ...original, ...copy, via: "replay" } : { ...original, ...copy });
  }

  /** Gives each chat for which something was held one P2 event that lists it. Returns how many chats that was. */
  async digest(): Promise<number> {
    const { store, chats } = this.#needs;
    let flushed = 0;
    for (const chatId of await store.due(NO_TIMER, Number.MAX_SAFE_INTEGER)) {
      const { before } = await chats.apply(chatId, { type: "digest", id: `e_${hash(randomUUID())}` });
      if (before.held) flushed += 1;
    }
    return flushed;
  }

  /** `reply` settles a person's message at once, with no turn. */
  admit(message: Message, reply?: string): Promise<string> {
    const attributes = { "chat.id": message.chatId, "message.id": message.id, priority: message.priority };
    const span = startSpan(
      `receive ${message.kind === "person" ? channelOf(message.chatId) : "event"}`,
      [],
      attributes,
      message.at,
    );
    // Before anything cuts the text, since part of a secret can no longer be recognized.
    const { redact } = this.#needs;
    const quote = message.kind === "person" && message.quote && { quote: redact(message.quote) };
    const stored = { ...message, text: redact(message.text), ...quote, trace: traceparentOf(span) };
    return inSpan(span, () => this.#commit(stored, reply));
  }

  async #commit(message: Message, reply: string | undefined): Promise<string> {
    const prepare = async (): ReturnType<Deferred> => {
      const [original] = await this.#needs.store.messages(message.chatId, [message.id]);
      if (original) return { input: { type: "redelivery", message: original } };
      if (message.kind === "event") return this.#prepareEvent(message);
      const fingerprint = hash(message.text, message.quote ?? "", ...(message.attachments ?? []).map(({ ref }) => ref));
      return { input: { type: "message", message, fingerprint, reply } };
    };
    await this.#needs.chats.apply(message.chatId, prepare);
    return message.id;
  }

  async #prepareEvent(message: EventMessage): ReturnType<Deferred> {
    const { store, chats, config } = this.#needs;
    const mark = {
      key: hash(message.source, message.type, message.priority, message.text),
      ms: chats.rules.events.duplicateMs,
    };
    // What someone asked for by name is neither a repeat nor held back.
    const requested = message.replayOf !== undefined || message.task !== undefined || message.authored !== undefined;
    const guarded = mark.ms > 0 && !requested;
    const repeated = guarded && (await store.isMarked(message.chatId, mark.key));
    const input: Input = { type: "event", message, repeated, quiet: !requested && isQuiet(config, message.at) };
    return guarded && !repeated ? { input, mark } : { input };
  }

  #checkChannel(chatId: string): void {
    const known = [...this.#needs.channels.keys()].filter((name) => name !== TASK_CHANNEL);
    if (known.includes(channelOf(chatId))) return;
    throw new InputError(
      `"chatId" names the channel ${channelOf(chatId)}, which is not set up (there is ${known.join(", ")}).`,
    );
  }
}
