/** Who is let in: those in a channel's `_ALLOW_FROM`, those who were paired, and the operators. */
import { type AccessRules, type Actor, union } from "../../queue/authority/permit.ts";
import { channelOf } from "../../queue/rules.ts";
import type { Pairings } from "./pairings.ts";

/** Of a channel. One with neither `webhook` nor `run` only sends. */
type Described = { name: string; summary: string; webhook?: unknown; run?: unknown };

export class People {
  readonly pairings: Pairings;
  /** Whether a stranger is offered a pairing code. */
  readonly offersPairing: boolean;
  readonly #operators: readonly string[];
  readonly #listed = new Map<string, ReadonlySet<string>>();

  constructor(pairings: Pairings, { operators = [], pairing }: Pick<AccessRules, "operators"> & { pairing: boolean }) {
    this.pairings = pairings;
    this.offersPairing = pairing;
    this.#operators = operators;
  }

  /** Each channel gives its `_ALLOW_FROM` as it is set up. */
  allow(channel: string, senders: ReadonlySet<string>): void {
    this.#listed.set(channel, senders);
  }

  /** An actor who is no person on a platform needs no letting in. */
  async isLetIn(actor: Actor | string): Promise<boolean> {
    if (!actor.includes(":") || this.#operators.includes(actor)) return true;
    const channel = channelOf(actor);
    const sender = actor.slice(channel.length + 1);
    return this.#listed.get(channel)?.has(sender) || this.pairings.isApproved(channel, sender);
  }

  /** How a channel is connected and, if people write there, how many are let in. */
  async describe({ name, summary, webhook, run }: Described): Promise<string> {
    if (!this.#listed.has(name) || !(webhook || run)) return summary;
    return `${summary}, ${(await this.all()).filter((person) => channelOf(person) === name).length} allowed`;
  }

  /** Everyone who is let in on a channel that is set up, such as "telegram:42". */
  async all(): Promise<string[]> {
    const listed = [...this.#listed].flatMap(([channel, senders]) => [...senders].map((id) => `${channel}:${id}`));
    const paired = (await this.pairings.approved()).map(({ channel, sender }) => `${channel}:${sender}`);
    return union(listed, paired, this.#operators).filter((person) => this.#listed.has(channelOf(person)));
  }
}
