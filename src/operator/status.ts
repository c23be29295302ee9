import type { Agents } from "../agent/agents.ts";
import type { McpStatus } from "../agent/mcp/mcp.ts";
import type { ModelStatus } from "../agent/models/fallback.ts";
import type { Channel } from "../channels/channel.ts";
import type { People } from "../channels/shared/people.ts";
import type { Watchdog, WatchStatus } from "../checks/watchdog.ts";
import type { Engine, EngineStatus } from "../engine/engine.ts";
import type { DailyUsage, UsageByTier } from "../gateway/turns/usage.ts";
import { TASK_CHANNEL } from "../queue/rules.ts";
import type { Store } from "../store/store.ts";
import type { ScheduleStatus, Schedules } from "../tasks/schedules.ts";
import type { Figures } from "../telemetry/metrics.ts";
import { StoreError } from "../util/errors.ts";
import type { Health, Verdict } from "./health.ts";
import type { QueueStatus } from "./queue-status.ts";

/** The running parts that an operator asks about. */
export interface Parts {
  store: Store;
  engine: Engine;
  agents: Agents;
  channels: ReadonlyMap<string, Channel>;
  people: People;
  watchdog: Watchdog;
  health: Health;
  queue(): Promise<QueueStatus>;
}

export interface Status extends QueueStatus, WatchStatus {
  verdict: Verdict;
  store: Pick<Store, "kind" | "location">;
  engine: EngineStatus;
  model: string | undefined;
  /** What each agent is, by name. */
  agents: Record<string, string>;
  models: ModelStatus[];
  mcp: McpStatus[];
  channels: Record<string, string>;
  schedules: ScheduleStatus[];
  /** Today's. */
  usage: UsageByTier;
  /** Journal entries by type, since this process started. */
  counts: Record<string, number>;
}

export async function statusOf(
  { store, engine, agents, channels, people, watchdog, health, queue }: Parts,
  { usage, schedules, counts }: { usage: DailyUsage; schedules: Schedules; counts: Status["counts"] },
): Promise<Status> {
  const platforms = [...channels.values()].filter(({ name }) => name !== TASK_CHANNEL);
  const summaries = platforms.map(async (channel) => [channel.name, await people.describe(channel)]);
  const work = { ...(await queue()), ...(await watchdog.status()) };
  return {
    verdict: await health.verdict(work),
    store: { kind: store.kind, location: store.location },
    engine: engine.status(),
    model: agents.default.loop.modelNames[0],
    agents: Object.fromEntries(agents.all.map(({ name, backend }) => [name, backend.summary])),
    models: (await Promise.all(agents.all.map(({ loop }) => loop?.modelStatus() ?? []))).flat(),
    mcp: agents.mcp.flatMap((mcp) => mcp.status()),
    channels: Object.fromEntries(await Promise.all(summaries)),
    usage: await usage.today(),
    schedules: await schedules.status(),
    counts,
    ...work,
  };
}

/** For the metrics, which must answer while the store is down too. */
export async function figuresOf({ watchdog, health, queue }: Parts): Promise<Figures> {
  try {
    const work = { ...(await queue()), ...(await watchdog.status()) };
    return { healthy: (await health.verdict(work)).healthy, queue: work };
  } catch (error) {
    if (error instanceof StoreError) return { healthy: false };
    throw error;
  }
}
