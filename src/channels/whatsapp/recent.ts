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

/** WhatsApp refers to messages by id alone and cannot be asked for one, so each chat's last few are kept. */
export class Recent {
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

  /** A chat is opened by an allowed sender's message, so a stranger's pairing code leaves nothing here. */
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
