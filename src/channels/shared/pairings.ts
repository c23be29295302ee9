/** Pairing: a stranger gets a code, and is allowed once the operator approves it. It adds to `_ALLOW_FROM`. */
import { randomInt } from "node:crypto";
import type { Collection } from "../../store/collection.ts";

export const CODE_MINUTES = 15;
/** Limits what strangers can make the bot store and send. */
const MAX_PENDING_PER_CHANNEL = 10;
/** Without 0, O, 1 and I. */
const ALPHABET = "23456789ABCDEFGHJKLMNPQRSTUVWXYZ";
const CODE_CHARS = 8;

interface Person {
  channel: string;
  sender: string;
  name: string;
}

/** `chatId` is where they wrote. A code that 0.1.0 gave out has none. */
export type Pending = Person & { code: string; expiresAt: number; chatId?: string };
export type Approved = Person & { at: number };

export class Pairings {
  /** One record a channel, so that its limit holds across processes. */
  readonly #pending: Collection<Pending[]>;
  readonly #approved: Collection<Approved>;

  constructor(host: { collection<T>(name: string): Collection<T> }) {
    this.#pending = host.collection("pairing-codes");
    this.#approved = host.collection("pairings");
  }

  async isApproved(channel: string, sender: string): Promise<boolean> {
    return (await this.#approved.get(`${channel}:${sender}`)) !== undefined;
  }

  /** Returns a new code, unless this sender has a live one or too many others do. */
  async request(person: Person & { chatId: string }): Promise<string | undefined> {
    const code = Array.from({ length: CODE_CHARS }, () => ALPHABET[randomInt(ALPHABET.length)]).join("");
    const entry = { code, ...person, expiresAt: Date.now() + CODE_MINUTES * 60_000 };
    const pending = await this.#pending.update(person.channel, (all = []) => {
      const live = all.filter(isLive);
      const refused = live.length >= MAX_PENDING_PER_CHANNEL || live.some(({ sender }) => sender === person.sender);
      return refused ? live : [...live, entry];
    });
    return pending.includes(entry) ? code : undefined;
  }

  async pending(): Promise<Pending[]> {
    return (await this.#pending.entries()).flatMap(([, entries]) => entries.filter(isLive));
  }

  async approved(): Promise<Approved[]> {
    return (await this.#approved.entries()).map(([, entry]) => entry);
  }

  async approve(code: string): Promise<(Approved & Pick<Pending, "chatId">) | undefined> {
    const found = (await this.pending()).find((entry) => entry.code === code.trim().toUpperCase());
    if (!found) return undefined;
    const { channel, sender, name } = found;
    const approved = { channel, sender, name, at: Date.now() };
    await this.#approved.set(`${channel}:${sender}`, approved);
    await this.#pending.update(channel, (all) => all?.filter((entry) => entry.code !== found.code));
    return { ...approved, chatId: found.chatId };
  }

  async revoke(channel: string, sender: string): Promise<Approved | undefined> {
    const approved = await this.#approved.get(`${channel}:${sender}`);
    await this.#approved.set(`${channel}:${sender}`, undefined);
    return approved;
  }
}

function isLive({ expiresAt }: Pending): boolean {
  return expiresAt > Date.now();
}
