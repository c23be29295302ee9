import type { Agent } from "../agent/agent.ts";
import type { Channel } from "../channels/channel.ts";
import type { Config } from "../config/schema.ts";
import type { OutgoingEvent } from "../engine/events.ts";
import type { Rules } from "../queue/rules.ts";
import type { Store } from "../store/store.ts";
import type { Logger } from "../telemetry/log.ts";
import type { Metrics } from "../telemetry/metrics.ts";
import type { Redact } from "../util/secrets.ts";
import type { Commands } from "./admission/commands.ts";
import type { Chats, LaneLimits } from "./chats.ts";
import type { FailedDeliveries } from "./delivery/failed-deliveries.ts";
import type { Signals } from "./signals.ts";
import type { DailyUsage } from "./turns/usage.ts";

export interface Dependencies {
  config: Config;
  store: Store;
  agent: Agent;
  sendEvent(event: OutgoingEvent): Promise<void>;
  redact: Redact;
  log: Logger;
}

/** What the parts of the gateway share. */
export interface Context extends Dependencies {
  /** Filled before the gateway starts. */
  channels: Map<string, Channel>;
  commands: Commands;
  failedDeliveries: FailedDeliveries;
  usage: DailyUsage;
  metrics: Metrics;
  rules: Rules;
  lanes: LaneLimits;
  chats: Chats;
  signals: Signals;
  /** Aborts when the process starts to shut down. */
  closing: AbortSignal;
  /** Lets work go on by itself. If it fails that is logged, and the sweeper makes up for it. */
  detach(what: string, work: Promise<unknown>): void;
}
