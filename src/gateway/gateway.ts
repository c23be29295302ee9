import { setMaxListeners } from "node:events";
import { setImmediate as nextTurn } from "node:timers/promises";
import { rulesOf } from "../config/schema.ts";
import { type QueueStatus, queueStatus } from "../operator/queue-status.ts";
import { leaseOf } from "../queue/leases.ts";
import type { Ticket } from "../queue/protocol.ts";
import { someoneWaits } from "../queue/state.ts";
import { Delegation } from "../tasks/delegation.ts";
import { Tasks } from "../tasks/tasks.ts";
import { JournalReporter } from "../telemetry/journal.ts";
import { Metrics } from "../telemetry/metrics.ts";
import { messageOf } from "../util/errors.ts";
import { pause } from "../util/time.ts";
import { Commands } from "./admission/commands.ts";
import { Intake } from "./admission/intake.ts";
import { Chats, type Outcome } from "./chats.ts";
import type { Context, Dependencies } from "./context.ts";
import { Courier } from "./delivery/courier.ts";
import { FailedDeliveries } from "./delivery/failed-deliveries.ts";
import { Previews } from "./delivery/previews.ts";
import { Typing } from "./delivery/typing.ts";
import { Signals } from "./signals.ts";
import { eventsFor } from "./turns/announce.ts";
import { type Claim, claimChat, type RunStart } from "./turns/claims.ts";
import { Steps } from "./turns/steps.ts";
import { fillLane, recover, sweep } from "./turns/sweeper.ts";
import { DailyUsage } from "./turns/usage.ts";

const DRAIN_POLL_MS = 20;

/** Applies the policy to the store, and carries out what follows from each decision. */
export class Gateway {
  readonly context: Context;
  readonly intake: Intake;
  readonly steps: Steps;
  readonly tasks: Tasks;
  readonly #previews: Previews;
  readonly #courier: Courier;
  readonly #typing: Typing;
  readonly #journal: JournalReporter;
  readonly #closing = new AbortController();
  /** The leases of runs that last reported to this process, by chat. */
  readonly #tickets = new Map<string, Ticket>();

  constructor(deps: Dependencies) {
    const { config, store, log } = deps;
    const rules = rulesOf(config, deps.agent.modelNames);
    const lanes = { main: config.agent.maxConcurrent, ...config.lanes };
    const closing = this.#closing.signal;
    setMaxListeners(0, closing);
    this.context = {
      ...deps,
      rules,
      lanes,
      closing,
      channels: new Map(),
      commands: new Commands(),
      metrics: new Metrics(),
      usage: new DailyUsage(store, config),
      failedDeliveries: new FailedDeliveries(store),
      chats: new Chats(store, rules, lanes, (outcome) => this.#followUp(outcome)),
      signals: new Signals(store),
      detach: (what, work) => void work.catch((error) => log.warn(`Could not ${what}: ${messageOf(error)}`)),
    };
    this.intake = new Intake(this.context);
    this.tasks = new Tasks(this.context, this.intake);
    this.context.channels.set(this.tasks.channel.name, this.tasks.channel);
    const delegation = new Delegation(store, this.tasks);
    this.context.commands.add(delegation.command);
    if (config.agent.delegate) deps.agent.toolbox.add({ delegate: delegation.tool });
    this.#previews = new Previews(this.context);
    this.steps = new Steps(this.context, this.#previews);
    this.#courier = new Courier(this.context);
    this.#typing = new Typing(this.context);
    this.#journal = new JournalReporter(this.context.metrics, log, config.routing.slowWaitMs);
  }

  claim(start: RunStart): Promise<Claim> {
    return claimChat(this.context, this.intake, start);
  }

  async status(): Promise<QueueStatus & { counts: Record<string, number> }> {
    return { ...(await queueStatus(this.context)), counts: this.#journal.counts };
  }

  async start(): Promise<void> {
    await recover(this.context);
    void sweep(this.context);
  }

  /** Gives running turns `drainMs` to finish, then hands their chats over. */
  async drain(): Promise<void> {
    const { config, chats, store } = this.context;
    this.#closing.abort();
    const deadline = Date.now() + config.drainMs;
    for (const [chatId, ticket] of this.#tickets) {
      const stored = await store.load(chatId).catch(() => undefined);
      if (!stored || !leaseOf(stored.state, ticket)) this.#tickets.delete(chatId);
    }
    while ((this.#tickets.size > 0 || this.#courier.busy) && Date.now() < deadline) await pause(DRAIN_POLL_MS);
    this.#courier.stop();
    await Promise.allSettled(
      [...this.#tickets].map(([chatId, ticket]) => chats.apply(chatId, { type: "release", ticket })),
    );
    while (this.#courier.busy) await pause(DRAIN_POLL_MS);
  }

  #followUp(outcome: Outcome): void {
    const { signals, sendEvent, failedDeliveries, usage, metrics, redact, detach } = this.context;
    const { chatId, input, before, state, effects } = outcome;
    const typing = someoneWaits(state);
    // First, since this is what closes a stale model connection.
    const turn = state.turn?.kind === "person" ? state.turn.id : null;
    signals.emit(chatId, { type: "changed", generation: state.generation, turn, typing });
    if (input.type !== "event" && someoneWaits(before)) this.intake.throttle.giveWay();

    const ticket = "ticket" in input && leaseOf(state, input.ticket) ? input.ticket : this.#tickets.get(chatId);
    if (ticket && leaseOf(state, ticket)) this.#tickets.set(chatId, ticket);
    else this.#tickets.delete(chatId);

    // These two wait for the event loop's next turn, so that a webhook is acknowledged first.
    const soon = (what: string, work: () => Promise<unknown>): void => detach(what, nextTurn().then(work));
    for (const event of eventsFor(outcome, redact)) soon(`send ${event.name} to Inngest`, () => sendEvent(event));
    if (typing) soon("show typing", () => this.#typing.show(chatId, input.type === "sent"));
    if (effects.some(({ type }) => type === "deliver")) detach("deliver a reply", this.#courier.deliver(chatId));
    if (before.lane?.name !== state.lane?.name || before.lane?.status !== state.lane?.status) {
      // A chat that begins to wait looks again, in case a slot came free while it was deciding.
      const lanes = new Set([before.lane?.name, state.lane?.status === "waiting" ? state.lane.name : undefined]);
      for (const lane of lanes) if (lane) detach("fill a lane", fillLane(this.context, lane));
    }
    if ("spent" in input && input.spent?.length) {
      for (const call of input.spent) metrics.spend(call);
      detach("count tokens", usage.add(input.spent));
    }
    const crashed = state.generation > before.generation && state.bump === "lease-expired";
    if (crashed) detach("remove a preview", this.#previews.removeOrphan(chatId));
    for (const effect of effects) {
      if (effect.type === "journal") this.#journal.report(chatId, effect.entry, effect.trace);
      if (effect.type === "undelivered")
        detach("record a failed delivery", failedDeliveries.add(chatId, effect.reason));
    }
  }
}
