import type { Collection } from "../../store/collection.ts";
import type { ChannelHost } from "../channel.ts";

/** A group gets a new id when it becomes a supergroup. Its chat keeps the first id, so that no history is lost. */
export class GroupIds {
  readonly #ids: Collection<number>;

  constructor(host: ChannelHost) {
    this.#ids = host.collection("telegram-groups");
  }

  async moved(from: number, to: number): Promise<void> {
    await this.#ids.set(`was ${to}`, from);
    await this.#ids.set(`now ${from}`, to);
  }

  firstId(id: number): Promise<number> {
    return this.#find("was", id);
  }

  currentId(id: number): Promise<number> {
    return this.#find("now", id);
  }

  async #find(when: "was" | "now", id: number): Promise<number> {
    const isGroup = id < 0;
    return (isGroup && (await this.#ids.get(`${when} ${id}`))) || id;
  }
}
