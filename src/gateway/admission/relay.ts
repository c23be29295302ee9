/** Carries a request for approval to a chat where an operator will see it, and their answer back. */
import type { Channel } from "../../channels/channel.ts";
import { replyToAnswer } from "../../queue/authority/approvals.ts";
import { type Authority, mayCommand } from "../../queue/authority/permit.ts";
import { actorOf, isOperatorsChat } from "../../queue/authority/provenance.ts";
import { answerIn, findQuestion, parseAnswer, parsePlainAnswer } from "../../queue/authority/questions.ts";
import { canBeCommand } from "../../queue/inbox/commands.ts";
import type { PersonMessage } from "../../queue/records.ts";
import { channelOf, TASK_CHANNEL } from "../../queue/rules.ts";
import { Collection } from "../../store/collection.ts";
import type { Store } from "../../store/store.ts";
import { detach, type Logger } from "../../telemetry/log.ts";
import type { Chats } from "../chats.ts";

interface Needs {
  store: Store;
  chats: Chats;
  channels: ReadonlyMap<string, Channel>;
  notify: string;
  log: Logger;
}

export class Relay {
  readonly #needs: Needs;
  /** The direct chat in which each listed operator last wrote. */
  readonly #directChats: Collection<string>;

  constructor(needs: Needs) {
    const { store, chats, log } = needs;
    this.#needs = needs;
    this.#directChats = new Collection(store, "operator-chats");
    chats.onDecided(({ chatId, input, state: { owner } }) => {
      if (input.type === "message" && owner && chats.rules.access.operators?.includes(owner))
        detach(log, "note an operator's chat", this.#directChats.set(owner, chatId));
    });
  }

  /** Where to ask about work that is done for the chat `chatId`. That is the chat itself, if an operator reads it. */
  async chatToAsk(chatId: string, authority: Authority): Promise<string> {
    const { chats, notify } = this.#needs;
    const { access } = chats.rules;
    const hasOperator = !access.operators || authority.actors.every((actor) => access.operators?.includes(actor));
    if (channelOf(chatId) !== TASK_CHANNEL && (hasOperator || (await this.#isOperators(chatId)))) return chatId;

    const known = await Promise.all((access.operators ?? []).map((operator) => this.#directChatOf(operator)));
    const direct = known.filter((chat) => chat !== undefined);
    return direct.includes(notify) ? notify : (direct[0] ?? notify);
  }

  /** If the message answers another chat's question, takes the answer there, and returns the reply. */
  async answer(message: PersonMessage): Promise<{ reply: string; answered: number } | undefined> {
    const { store, chats } = this.#needs;
    const { access } = chats.rules;
    const mayBeAnswer = canBeCommand(message) && (parseAnswer(message.text) ?? parsePlainAnswer(message));
    if (!mayBeAnswer || !mayCommand("operate", actorOf(message), access)) return undefined;
    if ((await store.messages(message.chatId, [message.id])).length > 0) return undefined;
    const { state } = await store.load(message.chatId);
    const typed = answerIn(state, message, access);
    if (!typed) return undefined;
    const question = findQuestion(state, message, typed, Date.now());
    if (typeof question === "string" || !("key" in question)) return undefined;

    const { chatId, key, id, canWaive } = question;
    const { effects } = await chats.apply(chatId, {
      type: "approval-answer",
      key,
      answer: typed.answer,
      by: message.id,
    });
    const counted = effects.some((effect) => effect.type === "journal" && effect.entry.by === message.id);
    return {
      answered: id,
      reply: counted ? replyToAnswer(typed.answer, canWaive) : "That request is no longer waiting.",
    };
  }

  async #isOperators(chatId: string): Promise<boolean> {
    const { store, chats } = this.#needs;
    return isOperatorsChat(chatId, (await store.load(chatId)).state, chats.rules.access);
  }

  async #directChatOf(operator: string): Promise<string | undefined> {
    const channel = this.#needs.channels.get(channelOf(operator));
    if (!channel) return undefined;
    const recorded = await this.#directChats.get(operator);
    if (recorded && (await this.#isOperators(recorded))) return recorded;
    return channel.directChat?.(operator.slice(channel.name.length + 1));
  }
}
