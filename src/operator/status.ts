import type { Mcp, McpStatus } from "../agent/mcp/mcp.ts";
import type { ModelStatus } from "../agent/models/fallback.ts";
import type { Watch, WatchStatus } from "../checks/watch.ts";
import type { Engine, EngineStatus } from "../engine/engine.ts";
import type { Gateway } from "../gateway/gateway.ts";
import type { UsageByTier } from "../gateway/turns/usage.ts";
import { TASK_CHANNEL } from "../queue/rules.ts";
import type { Store } from "../store/store.ts";
import type { QueueStatus } from "./queue-status.ts";

/** The running parts that an operator asks about. */
export interface Parts {
  gateway: Gateway;
  engine: Engine;
  watch: Watch;
  mcp: Mcp | undefined;
}

export interface Status extends QueueStatus, WatchStatus {
  store: Pick<Store, "kind" | "location">;
  engine: EngineStatus;
  model: string | undefined;
  models: ModelStatus[];
  mcp: McpStatus[];
  channels: Record<string, string>;
  /** Today's. */
  usage: UsageByTier;
  /** Journal entries by type, since this process started. */
  counts: Record<string, number>;
}

export async function statusOf({ gateway, engine, watch, mcp }: Parts): Promise<Status> {
  const { store, agent, channels, usage } = gateway.context;
  const platforms = [...channels.values()].filter(({ name }) => name !== TASK_CHANNEL);
  return {
    store: { kind: store.kind, location: store.location },
    engine: engine.status(),
    model: agent.modelNames[0],
    models: await agent.modelStatus(),
    mcp: mcp?.status() ?? [],
    channels: Object.fromEntries(platforms.map(({ name, summary }) => [name, summary])),
    usage: await usage.today(),
    ...(await gateway.status()),
    ...(await watch.status()),
  };
}
