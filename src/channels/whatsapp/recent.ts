import type { Collection } from "../../store/collection.ts";
import { clip } from "../../util/text.ts";
import type { ChannelHost } from "../channel.ts";

const KEPT = 30;
const KEPT_CHARS = 500;

interface Remembered {
  id: string;
  text: string;
  ours: boolean;
}

/** Keeps each chat's last messages: WhatsApp gives a quote as an id only, and has no way to look one up. */
export class RecentMessages {
  readonly #messages: Collection<Remembered[]>;

  constructor(host: ChannelHost) {
    this.#messages = host.collection("whatsapp-recent");
  }

  async add(chatId: string, message: Remembered): Promise<void> {
    const entry = { ...message, text: clip(message.text, KEPT_CHARS) };
    await this.#messages.update(chatId, (all = []) =>
      all.some(({ id }) => id === entry.id) ? all : [...all, entry].slice(-KEPT),
    );
  }

  /** Does nothing until an allowed sender has written, so that sending a stranger a pairing code stores nothing. */
  async addSent(chatId: string, id: string, text: string): Promise<void> {
    if (await this.#messages.get(chatId)) await this.add(chatId, { id, text, ours: true });
  }

  async textOf(chatId: string, wanted: string): Promise<string | undefined> {
    return (await this.#messages.get(chatId))?.find(({ id }) => id === wanted)?.text;
  }

  async lastReceived(chatId: string): Promise<string | undefined> {
    return (await this.#messages.get(chatId))?.findLast(({ ours }) => !ours)?.id;
  }
}
