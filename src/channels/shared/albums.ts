/** In a group, only one part of an album has the caption that mentions the bot, and the parts come in any order. */
import type { Collection } from "../../store/collection.ts";
import type { Logger } from "../../telemetry/log.ts";
import { messageOf } from "../../util/errors.ts";
import { MINUTE } from "../../util/units.ts";
import type { ChannelHost } from "../channel.ts";
import type { Arrival } from "./arrival.ts";

const HELD_MS = MINUTE;
/** Three full albums, for a group in which several people post at once. */
const MAX_HELD = 30;

interface Held {
  part: Arrival;
  until: number;
}

/** Both collections are keyed by chat. They are in the store because each part may reach a different process. */
export class Albums {
  /** The last album that was meant for the bot. */
  readonly #addressed: Collection<string>;
  /** Parts that did not mention the bot, kept in case a later part of their album does. */
  readonly #held: Collection<Held[]>;
  readonly #log: Logger;

  constructor(host: ChannelHost) {
    this.#addressed = host.collection("albums");
    this.#held = host.collection("album-parts");
    this.#log = host.log;
  }

  /** For a part that does not mention the bot: true if its album does. If not, the part is held for a minute. */
  async acceptOrHold(part: Arrival): Promise<boolean> {
    const { chatId, album, key } = part;
    const isAddressed = async (): Promise<boolean> => album === (await this.#addressed.get(chatId));
    if (await isAddressed()) return true;
    await this.#change(chatId, (all) => [
      ...all.filter((each) => each.part.key !== key),
      { part, until: Date.now() + HELD_MS },
    ]);
    const release = (): Promise<unknown> =>
      this.#change(chatId, (all) => all.filter((each) => each.part.key !== key)).catch((error) =>
        this.#log.warn({ chatId }, `Could not delete an album's part: ${messageOf(error)}`),
      );
    setTimeout(release, HELD_MS).unref();
    // Check again: the caption may have just arrived. If the part is then admitted twice, it counts as a redelivery.
    return isAddressed();
  }

  /** Marks the album as meant for the bot, and returns its held parts. They stay held, in case admission is retried. */
  async markAddressed({ chatId, album }: Arrival): Promise<Arrival[]> {
    await this.#addressed.set(chatId, album);
    const held = await this.#change(chatId, (all) => all);
    return held.map(({ part }) => part).filter((part) => part.album === album);
  }

  async #change(chatId: string, change: (all: Held[]) => Held[]): Promise<Held[]> {
    const now = Date.now();
    const held = await this.#held.update(chatId, (all = []) => {
      const next = change(all.filter(({ until }) => until > now)).slice(-MAX_HELD);
      return next.length > 0 ? next : undefined;
    });
    return held ?? [];
  }
}
