/** In a group, only one part of an album has the caption that mentions the bot, and the parts come in any order. */

import type { Collection } from "../../store/collection.ts";
import type { Logger } from "../../telemetry/log.ts";
import { messageOf } from "../../util/errors.ts";
import { MINUTE } from "../../util/units.ts";
import type { ChannelHost } from "../channel.ts";
import type { Arrival } from "./access.ts";

const HELD_MS = MINUTE;
/** Three full albums, for a group in which several people post at once. */
const MAX_HELD = 30;

interface Held {
  part: Arrival;
  until: number;
}

/** Both records are by group, and in the store, since each part may reach a different process. */
export class Albums {
  /** The last album that was meant for the bot. */
  readonly #addressed: Collection<string>;
  /** Parts whose caption may be yet to come. */
  readonly #held: Collection<Held[]>;
  readonly #log: Logger;

  constructor(host: ChannelHost) {
    this.#addressed = host.collection("albums");
    this.#held = host.collection("album-parts");
    this.#log = host.log;
  }

  /** Says whether an overheard part is of an album meant for the bot. If not, it is held in case that changes. */
  async overhear(part: Arrival): Promise<boolean> {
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
    // The caption may have come meanwhile. If both sides admit the part, the second is a redelivery.
    return isAddressed();
  }

  /** Returns the parts that came before this one. They stay held, in case their admission fails and is tried again. */
  async address({ chatId, album }: Arrival): Promise<Arrival[]> {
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
