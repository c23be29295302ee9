/** Stores incoming messages and events. A sender is acknowledged only after the method here has resolved. */

import { randomUUID } from "node:crypto";
import type { Channel, Inbound } from "../../channels/channel.ts";
import type { People } from "../../channels/shared/people.ts";
import { TYPED_SENDER } from "../../engine/events.ts";
import type { Actor } from "../../queue/authority/permit.ts";
import { wordsOf } from "../../queue/inbox/content.ts";
import type { JournalEntry } from "../../queue/journal.ts";
import { classify, type PriorityRule } from "../../queue/priority.ts";
import type { EventArrival, Input, NewFile } from "../../queue/protocol.ts";
import { someoneWaits, waitingEvents } from "../../queue/queries.ts";
import type { EventMessage, Message, PersonMessage } from "../../queue/records.ts";
import { homeOf, routeEvent } from "../../queue/routes.ts";
import { channelOf, TASK_CHANNEL } from "../../queue/rules.ts";
import { mapOpenChats } from "../../store/open-chats.ts";
import type { Store } from "../../store/store.ts";
import { inSpan, startSpan, traceparentOf } from "../../telemetry/tracing.ts";
import { InputError } from "../../util/errors.ts";
import { hash } from "../../util/hash.ts";
import type { EventInput } from "../../util/schemas.ts";
import type { Redact } from "../../util/secrets.ts";
import type { Chats, Deferred } from "../chats.ts";
import type { Commands } from "./commands.ts";
import { ChatRates, EventThrottle } from "./floods.ts";
import type { LocalHours } from "./quiet-hours.ts";
import { quietUntil } from "./quiet-hours.ts";
import { isFromConversation } from "./quotes.ts";
import type { Relay } from "./relay.ts";

/** A redelivery gets the same id as its original, so finding that id in the store shows that it is a repeat. */
export function messageId(chatId: string, key: string): string {
  return `m_${hash(chatId, key)}`;
}

export function fingerprintOf(message: PersonMessage): string {
  return hash(wordsOf(message), message.quote ?? "", ...(message.attachments ?? []).map(({ ref }) => ref));
}

export function withoutSecrets<T extends Pick<Inbound, "text" | "quote" | "forwards">>(message: T, redact: Redact): T {
  const { text, quote, forwards } = message;
  const passedOn = forwards?.map((each) => ({ ...each, text: redact(each.text) }));
  return { ...message, text: redact(text), quote: quote && redact(quote), forwards: passedOn };
}

export interface StoredMessage {
  message: Message;
  timeline: JournalEntry[];
}

type PersonInput = Omit<Inbound, "via"> & Pick<PersonMessage, "via" | "runId" | "actor"> & { files?: NewFile[] };

/** `reply`, `answered` and `files` are for a person's message. With `incarnation`, nothing is stored in a chat that was erased. */
type Admission = Pick<Extract<Input, { type: "message" }>, "reply" | "answered" | "files"> &
  Pick<EventArrival, "gatherUntil" | "settled"> & { incarnation?: string; ignoresQuiet?: boolean };

interface Needs {
  store: Store;
  chats: Chats;
  channels: ReadonlyMap<string, Channel>;
  commands: Commands;
  relay: Relay;
  people: People;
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

  async message({ key, refusal, files, ...inbound }: PersonInput): Promise<string> {
    const { store, commands, relay } = this.#needs;
    const { chatId } = inbound;
    await this.#checkChat(chatId, inbound.actor);
    this.countPerson(chatId);
    const id = messageId(chatId, key);
    const message: PersonMessage = { ...inbound, kind: "person", priority: "P0", id, at: Date.now() };
    if (message.quote) message.quotesConversation = await isFromConversation(store, chatId, message.quote);
    const command = commands.find(message);
    const isNew = command && (await store.messages(chatId, [id])).length === 0;
    const result = isNew ? await command() : refusal;
    if (typeof result === "object") return this.admit({ ...message, ...result });
    return this.admit(message, { files, ...(result === undefined ? await relay.answer(message) : { reply: result }) });
  }

  /** Throws a `FloodError` if the chat is over its rate. */
  countPerson(chatId: string): void {
    this.#rates.take(chatId, Date.now());
    this.#throttle.giveWay();
  }

  async event(event: EventInput, actor?: Actor): Promise<string> {
    const message = await this.eventMessage(event, actor);
    return this.inTurn(message, () => this.admit(message));
  }

  /** Checks an event, and gives it its id, chat and tier. */
  async eventMessage(event: EventInput, actor?: Actor): Promise<EventMessage> {
    const { notify, routing } = this.#needs.config;
    const { type, text, chatId = notify, source = "api", deliver = "agent" } = event;
    await this.#checkChat(chatId, actor);
    const id = `e_${hash(chatId, source, event.id ?? randomUUID())}`;
    const priority = classify(type, event.priority, routing.rules);
    return { kind: "event", id, chatId, type, text, source, deliver, priority, actor, at: Date.now() };
  }

  /** Runs `work` when it is this event's turn, so that a flood of events delays no person. */
  inTurn<T>({ priority, chatId }: Pick<EventMessage, "priority" | "chatId">, work: () => Promise<T>): Promise<T> {
    return this.#throttle.pass(priority, chatId, work);
  }

  /** Admits a copy of a message, once per `key`. The copy interrupts nothing. Returns undefined for a command. */
  async replay({ message: original, timeline }: StoredMessage, key: string, by?: Actor): Promise<string | undefined> {
    if (timeline.some(({ fate }) => fate === "handled")) return undefined;
    const copy = {
      id: `${original.id.slice(0, 2)}${hash(original.id, key)}`,
      at: Date.now(),
      replayOf: original.id,
      actor: by ?? original.actor,
    };
    if (original.kind === "person") {
      // A stranger's copy must not share a turn with the person's next message, or count towards their cap.
      const sender = by === "anonymous" ? TYPED_SENDER : original.sender;
      // A file that could not be read gets another try.
      const attachments = original.attachments?.map(({ problem: _, ...attachment }) => attachment);
      return this.admit({ ...original, ...copy, sender, attachments, via: "replay", editOf: undefined });
    }
    // A copy of an incident's news may be out of date, so it is an ordinary event, with nothing to acknowledge.
    return this.admit({ ...original, ...copy, subject: undefined, handle: undefined });
  }

  /** Gives each chat that has held events one P2 event that lists them. Returns the number of such chats. */
  async digest(): Promise<number> {
    const { store, chats } = this.#needs;
    const hadHeld = await mapOpenChats(store, async (chatId) => {
      const { before } = await chats.apply(chatId, { type: "digest", id: `e_${hash(randomUUID())}` });
      return before.summaries.held !== undefined || waitingEvents(before).some(({ heldUntil }) => heldUntil);
    });
    return hadHeld.filter(Boolean).length;
  }

  /** Stores a message and returns its id. With a `reply`, a person gets that at once, with no turn. */
  async admit(given: Message, admission: Admission = {}): Promise<string> {
    const message =
      given.kind === "event" && this.#needs.chats.rules.routes.length > 0 ? await this.#routed(given) : given;
    const attributes = { "chat.id": message.chatId, "message.id": message.id, priority: message.priority };
    const origin = message.kind === "person" ? channelOf(message.chatId) : "event";
    const span = startSpan(`receive ${origin}`, [], attributes, message.at);
    // Redact before anything cuts the text, since part of a secret can no longer be recognized.
    const { redact } = this.#needs;
    const redacted = message.kind === "person" ? withoutSecrets(message, redact) : { text: redact(message.text) };
    const stored = { ...message, ...redacted, trace: traceparentOf(span) };
    return inSpan(span, () => this.#commit(stored, admission));
  }

  async #routed(event: EventMessage): Promise<EventMessage> {
    const { store, chats, config } = this.#needs;
    const isHeld =
      event.priority === "P2" && event.subject === undefined && quietUntil(config, Date.now()) !== undefined;
    if (event.task || event.deliver === "direct" || homeOf(event.chatId)) return event;
    // A redelivery must go where its original went, even if quiet hours have begun or ended since.
    const original = (await store.lookup(event.id))?.message;
    if (original) return { ...event, chatId: original.chatId };
    return isHeld && !event.replayOf ? event : { ...event, ...routeEvent(chats.rules, event) };
  }

  async #commit(message: Message, admission: Admission): Promise<string> {
    const { reply, answered, files, incarnation, ...arrival } = admission;
    const prepare = async (): ReturnType<Deferred> => {
      const [original] = await this.#needs.store.messages(message.chatId, [message.id]);
      if (original) return { input: { type: "redelivery", message: original } };
      if (message.kind === "event") return this.#prepareEvent(message, arrival);
      return { input: { type: "message", message, fingerprint: fingerprintOf(message), reply, answered, files } };
    };
    await this.#needs.chats.apply(message.chatId, prepare, incarnation);
    return message.id;
  }

  async #prepareEvent(message: EventMessage, { ignoresQuiet, ...arrival }: Admission): ReturnType<Deferred> {
    const { store, chats, config } = this.#needs;
    const { source, type, priority, text, actor = "event" } = message;
    // Only the latest of a source and type is remembered: in "down", "up", "down", the last is no repeat.
    const mark = { key: hash(source, type, actor), value: hash(priority, text), ms: chats.rules.events.duplicateMs };
    // Replays, tasks and tasks' reports were asked for, so they are never dropped as repeats or held for the digest.
    const requested = message.replayOf !== undefined || message.task !== undefined || message.authored !== undefined;
    const dropsRepeats = mark.ms > 0 && !requested && message.subject === undefined;
    const repeated = dropsRepeats && (await store.mark(message.chatId, mark.key)) === mark.value;
    const quiet = requested || ignoresQuiet || homeOf(message.chatId) ? undefined : quietUntil(config, Date.now());
    const input: Input = { type: "event", message, repeated, quietUntil: quiet, ...arrival };
    return dropsRepeats && !repeated ? { input, mark } : { input };
  }

  async #checkChat(chatId: string, actor: Actor | undefined): Promise<void> {
    const known = [...this.#needs.channels.keys()].filter((name) => name !== TASK_CHANNEL);
    if (!known.includes(channelOf(chatId))) {
      throw new InputError(
        `"chatId" names the channel ${channelOf(chatId)}, which is not set up (there is ${known.join(", ")}).`,
      );
    }
    if (actor === "anonymous" && !(await this.#isOurs(chatId)))
      throw new InputError('"chatId" names a stranger\'s chat, and this Inngest server has no login.');
  }

  /** Otherwise anyone could have the agent write to them, or to any number in the bot's name. */
  async #isOurs(chatId: string): Promise<boolean> {
    const { store, people, chats } = this.#needs;
    if (channelOf(chatId) === "web" || chats.rules.access.destinations?.includes(chatId)) return true;
    const { state, version } = await store.load(chatId);
    return (version > 0 && !state.owner) || people.isLetIn(state.owner ?? chatId);
  }
}
