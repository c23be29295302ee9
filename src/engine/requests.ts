/**
 * Anyone can send a server with no login an event that asks for a summary or a digest, or send one of ours again.
 * So the gateway notes its own requests in the store, and each note is good for one run.
 */
import { Collection } from "../store/collection.ts";
import type { Store } from "../store/store.ts";
import { hash } from "../util/hash.ts";
import type { Engine, Send } from "./engine.ts";
import { COMPACTION_REQUESTED } from "./events.ts";
import { DIGEST_REQUESTED } from "./watch-events.ts";

const NOTED = [COMPACTION_REQUESTED, DIGEST_REQUESTED] as const;

export class Requests {
  readonly #engine: Engine;
  /** The data of each request, by a hash of its name and chat. The chat's id is left out, as the chat may be erased. */
  readonly #notes: Collection<object>;

  constructor(engine: Engine, store: Store) {
    this.#engine = engine;
    this.#notes = new Collection(store, "requests");
  }

  readonly send: Send = async (events) => {
    for (const { name, data } of events) {
      if (this.#engine.hasLogin || !NOTED.some((noted) => noted === name)) continue;
      const { chatId = "", ...rest }: { chatId?: string; [field: string]: unknown } = data;
      await this.#notes.set(hash(name, chatId), rest);
    }
    return this.#engine.send(events);
  };

  /** The data to act on: the event's if the server has a login, else the note's. Undefined if nobody trusted asked. */
  async take<Data extends { chatId?: string }>(name: (typeof NOTED)[number], data: Data): Promise<Data | undefined> {
    if (this.#engine.hasLogin) return data;
    let note: object | undefined;
    await this.#notes.update(hash(name, data.chatId ?? ""), (current) => {
      note = current;
      return undefined;
    });
    return note && ({ ...note, chatId: data.chatId } as Data);
  }
}
