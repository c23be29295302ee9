/** Whether the chat platforms and the models can be used. They are asked only when someone wants to know. */
import type { Agents } from "../agent/agents.ts";
import type { ModelChain } from "../agent/models/fallback.ts";
import type { Channel } from "../channels/channel.ts";
import type { Outages } from "../channels/shared/outages.ts";
import type { People } from "../channels/shared/people.ts";
import { messageOf } from "../util/errors.ts";
import { untilAborted } from "../util/time.ts";
import { typed } from "../util/typed.ts";
import { MINUTE, SECOND } from "../util/units.ts";
import { type Finding, fail, ok, warn } from "./findings.ts";

const TIMEOUT_MS = 20 * SECOND;
/** A status waits this long for the answers, and then makes do with the last ones. */
const PATIENCE_MS = 3 * SECOND;
const REUSE_MS = { good: 5 * MINUTE, bad: 5 * SECOND };

interface Needs {
  channels: ReadonlyMap<string, Channel>;
  outages: Outages;
  people: People;
  agents: Agents;
}

export class Connections {
  readonly #needs: Needs;
  #verified: Finding[] = [];
  #asking: { answered: Promise<unknown>; patience: AbortSignal } | undefined;
  #askedAt = 0;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  async problems(): Promise<Finding[]> {
    const reuseMs = this.#known().length > 0 ? REUSE_MS.bad : REUSE_MS.good;
    if (Date.now() - this.#askedAt > reuseMs)
      this.#asking ??= { answered: this.#askAll(), patience: AbortSignal.timeout(PATIENCE_MS) };
    if (this.#asking) await untilAborted(this.#asking.answered, this.#asking.patience).catch(() => {});
    return this.#known();
  }

  /** Asks each platform who we are. The findings include the good news. */
  async testChannels(): Promise<Finding[]> {
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    const { channels, people } = this.#needs;
    const findings = await Promise.all([...channels.values()].map((each) => testChannel(each, people, signal)));
    this.#verified = findings.flat();
    return this.#channels();
  }

  async #askAll(): Promise<void> {
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    await Promise.all([this.testChannels(), ...this.#chains().map((chain) => chain.probe(signal))]);
    this.#askedAt = Date.now();
    this.#asking = undefined;
  }

  #known(): Finding[] {
    const all = [...this.#channels().filter(({ status }) => status !== "ok"), ...this.#chains().flatMap(modelProblems)];
    // Agents often share a model.
    return [...new Map(all.map((problem) => [problem.message, problem])).values()];
  }

  #channels(): Finding[] {
    // A wrong token also stops the polling, and once is enough to say so.
    const isSaid = (reason: string): boolean => this.#verified.some(({ message }) => message.endsWith(reason));
    const outages = this.#needs.outages.current().filter(({ reason }) => !isSaid(reason));
    const fix = "No message arrives there until that is mended.";
    return [
      ...this.#verified,
      ...outages.map(({ what, reason }) => fail("channels", `Usher cannot ${what}: ${reason}`, fix)),
    ];
  }

  #chains(): ModelChain[] {
    const { agents } = this.#needs;
    return agents.all.flatMap(({ name }) => agents.loopOf(name)?.chain ?? []);
  }
}

async function testChannel(channel: Channel, people: People, signal: AbortSignal): Promise<Finding[]> {
  const { name, verify } = channel;
  if (!verify) return [];
  // Counting people needs the store, which may be down.
  const summary = await people.describe(channel).catch(() => channel.summary);
  try {
    return [ok("channels", `${name} (${summary}): ${await untilAborted(verify(signal), signal)}`)];
  } catch (error) {
    const reason = signal.aborted ? "it does not answer" : messageOf(error);
    return [fail("channels", `${name}: ${reason}`, `Follow docs/channels/${name}.md, then restart.`)];
  }
}

/** People are still answered while one model of the chain works. */
function modelProblems(chain: ModelChain): Finding[] {
  const failures = chain.failures();
  const finding = failures.length === chain.models.length ? fail : warn;
  const fix = `\`${typed("diagnose")}\` tries the model again, and shows its whole answer.`;
  return failures.map(({ withFix }) => finding("model", `A model cannot be used: ${withFix}.`, fix));
}
