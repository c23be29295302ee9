import type { Collection } from "../../store/collection.ts";
import { staleRemover } from "../../store/stale.ts";
import { DAY } from "../../util/units.ts";
import type { ChannelHost } from "../channel.ts";
import { type Call, placeOf } from "./api.ts";

const REACTION = "eyes";

/** Bots cannot show typing in Slack, so the message being worked on gets a reaction until the turn is over. */
export class WorkingReaction {
  readonly everyMs = 3000;
  readonly #call: Call;
  /** Kept in the store, so that any process can remove the reaction when the turn ends. */
  readonly #messages: Collection<{ latest: string; marked?: string; at?: number }>;
  /** A turn's end deletes the chat's record. This cleans up after commands and redeliveries, which start no turn. */
  readonly #removeStale: () => void;

  constructor(call: Call, host: ChannelHost) {
    this.#call = call;
    this.#messages = host.collection("slack-working");
    this.#removeStale = staleRemover(this.#messages, ({ at = 0 }) => Date.now() - at > DAY, host.log);
  }

  async arrived(chatId: string, ts: string): Promise<void> {
    await this.#messages.update(chatId, (current) => ({ ...current, latest: ts, at: Date.now() }));
    this.#removeStale();
  }

  async show(chatId: string, signal: AbortSignal): Promise<void> {
    const { latest, marked } = (await this.#messages.get(chatId)) ?? {};
    if (!latest || marked) return;
    await this.#messages.update(chatId, (current) => current && { ...current, marked: latest });
    await this.#react("reactions.add", chatId, latest, signal);
  }

  async hide(chatId: string, signal: AbortSignal): Promise<void> {
    const { latest, marked } = (await this.#messages.get(chatId)) ?? {};
    await this.#messages.update(chatId, (current) =>
      current && current.latest !== latest ? { latest: current.latest, at: current.at } : undefined,
    );
    if (marked) await this.#react("reactions.remove", chatId, marked, signal);
  }

  async #react(method: string, chatId: string, timestamp: string, signal: AbortSignal): Promise<void> {
    await this.#call(method, { channel: placeOf(chatId).channel, timestamp, name: REACTION }, signal);
  }
}
