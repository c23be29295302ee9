/** Stores incoming messages and events. A sender is acknowledged only after the method here has resolved. */
import { randomUUID } from "node:crypto";
import type { Channel, Inbound } from "../../channels/channel.ts";
import { NO_TIMER } from "../../queue/advance.ts";
import type { Actor } from "../../queue/authority.ts";
import { classify, type PriorityRule } from "../../queue/priority.ts";
import type { Input } from "../../queue/protocol.ts";
import type { EventMessage, JournalEntry, Message, PersonMessage } from "../../queue/records.ts";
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

/** A redelivery gets the same id as its original, so finding that id in the store shows that it is a repeat. */
export function messageId(chatId: string, key: string): string {
  return `m_${hash(chatId, key)}`;
}

export interface StoredMessage {
  message: Message;
  timeline: JournalEntry[];
}

type PersonInput = Omit<Inbound, "via"> & Pick<PersonMessage, "via" | "runId" | "actor">;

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

  async message({ key, refusal, ...inbound }: PersonInput): Promise<string> {
    const { store, commands } = this.#needs;
    const { chatId } = inbound;
    this.#checkChannel(chatId);
    this.#rates.take(chatId, Date.now());
    this.#throttle.giveWay();
    const id = messageId(chatId, key);
    const message: PersonMessage = { ...inbound, kind: "person", priority: "P0", id, at: Date.now() };
    const command = commands.find(message);
    const isNew = command && (await store.messages(chatId, [id])).length === 0;
    return this.admit(message, isNew ? await command() : refusal);
  }

  async event(event: EventInput, actor?: Actor): Promise<string> {
    const { notify, routing } = this.#needs.config;
    const { type, text, chatId = notify, source = "api", deliver = "agent" } = event;
    this.#checkChannel(chatId);
    const id = `e_${hash(chatId, source, event.id ?? randomUUID())}`;
    const priority = classify(type, event.priority, routing.rules);
    return this.#throttle.pass(priority, chatId, () =>
      this.admit({ kind: "event", id, chatId, type, text, source, deliver, priority, actor, at: Date.now() }),
    );
  }

  /** Admits a copy of a message, once per `key`. The copy interrupts nothing. Returns undefined for a command. */
  async replay(
    { message: original, timeline }: StoredMessage,
    key: string,
    actor = original.actor,
  ): Promise<string | undefined> {
    if (timeline.some(({ fate }) => fate === "handled")) return undefined;
    const copy = {
      id: `${original.id.slice(0, 2)}${hash(original.id, key)}`,
      at: Date.now(),
      replayOf: original.id,
      actor,
    };
    return this.admit(original.kind === "person" ? { ...original, ...copy, via: "replay" } : { ...original, ...copy });
  }

  /** Gives each chat that has held events one P2 event that lists them. Returns the number of such chats. */
  async digest(): Promise<number> {
    const { store, chats } = this.#needs;
    let flushed = 0;
    for (const chatId of await store.due(NO_TIMER, Number.MAX_SAFE_INTEGER)) {
      const { before } = await chats.apply(chatId, { type: "digest", id: `e_${hash(randomUUID())}` });
      if (before.held) flushed += 1;
    }
    return flushed;
  }

  /** Stores a message and returns its id. If `reply` is given, a person gets that at once, with no turn. */
  admit(message: Message, reply?: string): Promise<string> {
    const attributes = { "chat.id": message.chatId, "message.id": message.id, priority: message.priority };
    const origin = message.kind === "person" ? channelOf(message.chatId) : "event";
    const span = startSpan(`receive ${origin}`, [], attributes, message.at);
    // Redact before anything cuts the text, since part of a secret can no longer be recognized.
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
    // Replays, tasks and tasks' reports were asked for, so they are never dropped as repeats or held for the digest.
    const requested = message.replayOf !== undefined || message.task !== undefined || message.authored !== undefined;
    const dropsRepeats = mark.ms > 0 && !requested;
    const repeated = dropsRepeats && (await store.isMarked(message.chatId, mark.key));
    const input: Input = { type: "event", message, repeated, quiet: !requested && isQuiet(config, message.at) };
    return dropsRepeats && !repeated ? { input, mark } : { input };
  }

  #checkChannel(chatId: string): void {
    const known = [...this.#needs.channels.keys()].filter((name) => name !== TASK_CHANNEL);
    if (known.includes(channelOf(chatId))) return;
    throw new InputError(
      `"chatId" names the channel ${channelOf(chatId)}, which is not set up (there is ${known.join(", ")}).`,
    );
  }
}
