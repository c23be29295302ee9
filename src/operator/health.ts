/** The one verdict on health. The status, the diagnosis, the console and the metrics all give it. */
import { z } from "zod";
import type { Channel } from "../channels/channel.ts";
import type { People } from "../channels/shared/people.ts";
import type { WatchStatus } from "../checks/watchdog.ts";
import type { Engine } from "../engine/engine.ts";
import { channelOf, INBOX } from "../queue/rules.ts";
import type { Redact } from "../util/secrets.ts";
import { plural } from "../util/text.ts";
import { typed } from "../util/typed.ts";
import { DAY } from "../util/units.ts";
import type { Connections } from "./connections.ts";
import { type Finding, fail, findingSchema, warn } from "./findings.ts";
import type { ChatStatus, QueueStatus } from "./queue-status.ts";

/** A failed delivery counts for this long. */
const RECENT_MS = DAY;
/** A send that fails fewer times in a row is a hiccup. */
const FAILED_SENDS = 3;

export const verdictSchema = z.object({
  /** False when people cannot be answered, or alerts cannot arrive. A check that fails is not Usher's own health. */
  healthy: z.boolean(),
  /** What makes it unhealthy, then warnings. */
  problems: z.array(findingSchema),
});

export type Verdict = z.output<typeof verdictSchema>;

interface Needs {
  engine: Engine;
  connections: Connections;
  channels: ReadonlyMap<string, Channel>;
  people: People;
  notify: string;
  hasOwnChecks: boolean;
  redact: Redact;
}

export class Health {
  readonly #needs: Needs;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  async verdict(state: QueueStatus & WatchStatus): Promise<Verdict> {
    const { connections, redact } = this.#needs;
    const all = [...this.ofEngine(), ...(await connections.problems()), ...(await this.ofWork(state))];
    const problems = all
      .map((problem) => ({ ...problem, message: redact(problem.message) }))
      .sort((a, b) => Number(b.status === "fail") - Number(a.status === "fail"));
    return { healthy: problems.every(({ status }) => status !== "fail"), problems };
  }

  ofEngine(): Finding[] {
    const { connected, dashboard } = this.#needs.engine.status();
    const fix = "Start it, and check INNGEST_BASE_URL and the keys. Messages wait meanwhile.";
    return connected
      ? []
      : [fail("engine", `The Inngest server at ${dashboard} does not answer, or refuses the sync.`, fix)];
  }

  /** The problems that the store shows. */
  async ofWork(state: QueueStatus & WatchStatus): Promise<Finding[]> {
    return [
      ...unstartedTurns(state.chats),
      ...state.chats.flatMap((chat) => stuckReplies(chat, this.#needs.notify)),
      ...lostReplies(state),
      ...staleHeartbeat(state),
      ...(await this.unreadInbox()),
    ];
  }

  /** Someone who has set up a chat app or a check expects alerts on their phone. */
  async unreadInbox(): Promise<Finding[]> {
    const { notify, hasOwnChecks, channels, people } = this.#needs;
    if (notify !== INBOX) return [];
    const [person] = await people.all();
    if (!person && !hasOwnChecks) return [];
    const channel = person ? channels.get(channelOf(person)) : undefined;
    const chat = channel?.directChat?.(person?.slice(channel.name.length + 1) ?? "");
    const fix = `Run \`${typed("setup")}\`, or put notify: "${chat ?? "<your chat>"}" in the config.`;
    return [warn("config", `Alerts go to ${INBOX}, which only the console shows.`, fix)];
  }
}

function unstartedTurns(chats: readonly ChatStatus[]): Finding[] {
  const count = chats.filter(({ unstarted }) => unstarted).length;
  const fix = "Check that Inngest is running, and that it can reach this gateway (INNGEST_SERVE_ORIGIN).";
  return count > 0 ? [fail("queue", `The engine has not started the turns of ${plural(count, "chat")}.`, fix)] : [];
}

function stuckReplies({ chatId, unsent }: ChatStatus, notify: string): Finding[] {
  if (!unsent || unsent.failures < FAILED_SENDS) return [];
  const finding = unsent.isAlert || chatId === notify ? fail : warn;
  return [finding("queue", `Nothing can be sent to ${chatId}: ${unsent.reason}.`, "Mend that; Usher keeps trying.")];
}

function lostReplies({ failedDeliveries }: QueueStatus): Finding[] {
  const recent = failedDeliveries.filter(({ at }) => at > Date.now() - RECENT_MS);
  const alert = recent.findLast(({ isAlert }) => isAlert);
  if (alert) {
    const fix = `Mend that, or change notify. Then run \`${typed("notify --test")}\`.`;
    return [fail("queue", `An alert could not be delivered to ${alert.chatId}: ${alert.reason}.`, fix)];
  }
  const last = recent.at(-1);
  if (!last) return [];
  const problem = `Replies not delivered in the last day: ${recent.length}. The last, to ${last.chatId}: ${last.reason}.`;
  return [warn("queue", problem, `See \`${typed(`log --chat ${last.chatId}`)}\`.`)];
}

function staleHeartbeat({ heartbeat, health }: WatchStatus): Finding[] {
  const problem = `The heartbeat is stale, so checks may not run. Overdue: ${health.stalled.join(", ")}.`;
  return heartbeat.stale
    ? [fail("heartbeat", problem, "Check that Inngest is running and can reach this gateway.")]
    : [];
}
