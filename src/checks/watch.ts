import { join, resolve } from "node:path";
import type { Inngest } from "inngest";
import type { Tool } from "../agent/tools/tool.ts";
import type { Config } from "../config/schema.ts";
import type { WatchEvent } from "../engine/watch-events.ts";
import type { Command } from "../gateway/admission/commands.ts";
import type { Context } from "../gateway/context.ts";
import type { Gateway } from "../gateway/gateway.ts";
import { channelOf, TASK_CHANNEL } from "../queue/rules.ts";
import { scheduleTool } from "../tasks/schedule-tool.ts";
import { type ScheduleStatus, Schedules } from "../tasks/schedules.ts";
import type { Env } from "../util/env.ts";
import { messageOf, SetupError } from "../util/errors.ts";
import { type CheckStatus, Checks } from "./checks.ts";
import { checkCommands } from "./commands.ts";
import { Deadman } from "./kinds/deadman.ts";
import { LastRuns } from "./last-runs.ts";
import { alertmanagerWebhook } from "./sources/alertmanager.ts";
import { githubWebhook } from "./sources/github.ts";
import { consumeStream } from "./sources/stream.ts";
import type { Webhook } from "./sources/webhook.ts";
import { type Health, Watchdog } from "./watchdog.ts";

export interface WatchDependencies {
  gateway: Gateway;
  inngest: Inngest;
  env: Env;
  dataDir: string;
  token: string;
  /** Where jobs reach this gateway. */
  origin: string;
}

export interface HeartbeatStatus {
  cron: string;
  timeZone: string;
  lastAt: number | null;
  /** Of any check. */
  lastResultAt: number | null;
  lastDigestAt: number | null;
  /** The watchdog has said that background work stopped, and not yet that it resumed. */
  stale: boolean;
  tripwire: string;
}

export interface WatchStatus {
  checks: CheckStatus[];
  heartbeat: HeartbeatStatus;
  schedules: ScheduleStatus[];
  health: Health;
}

/** Everything that watches the user's systems, outside any conversation. */
export interface Watch {
  config: Config;
  checks: Checks;
  lastRuns: LastRuns;
  commands: Command[];
  tools: Record<string, Tool>;
  webhooks: Webhook[];
  /** Rejects if the engine cannot be reached. */
  send(events: WatchEvent[]): Promise<unknown>;
  /** Returns how many chats had something held. */
  flushDigest(): Promise<number>;
  status(): Promise<WatchStatus>;
  run(signal: AbortSignal): Promise<void>;
}

export async function createWatch({
  gateway,
  inngest,
  env,
  dataDir,
  token,
  origin,
}: WatchDependencies): Promise<Watch> {
  const { config, store } = gateway.context;
  checkDestinations(gateway.context);
  const send = (events: WatchEvent[]): Promise<unknown> => inngest.send(events);
  const tripwire = resolve(config.heartbeat.tripwire ?? join(dataDir, "tripwire"));

  const deadman = new Deadman(store, token, origin);
  const checks = new Checks({ gateway, deadman, env });
  const lastRuns = new LastRuns(store);
  const watchdog = new Watchdog({ gateway, checks, lastRuns, tripwire, send });
  await watchdog.refreshTripwire().catch((error) => {
    throw new SetupError(`Cannot write the tripwire file (heartbeat.tripwire): ${messageOf(error)}.`);
  });
  const schedules = new Schedules(gateway);
  await schedules.adoptConfig();

  return {
    config,
    checks,
    lastRuns,
    commands: checkCommands(checks),
    tools: config.agent.schedule ? { schedule: scheduleTool(schedules, config.timeZone) } : {},
    webhooks: [
      githubWebhook(gateway, env.GITHUB_WEBHOOK_SECRET),
      alertmanagerWebhook(gateway, env.ALERTMANAGER_TOKEN ?? token),
      { name: "ping/:id", webhook: (request) => deadman.receive(request, checks.all) },
    ],
    send,
    flushDigest: () => gateway.intake.digest(),
    async status() {
      const [results, beats] = await Promise.all([checks.status(), lastRuns.read()]);
      const heartbeat = {
        cron: config.heartbeat.cron,
        timeZone: config.timeZone,
        lastAt: beats.heartbeat ?? null,
        lastResultAt: Math.max(0, ...results.map(({ checkedAt }) => checkedAt ?? 0)) || null,
        lastDigestAt: beats.digest ?? null,
        stale: (await watchdog.stalledSince()) !== null,
        tripwire,
      };
      return { checks: results, heartbeat, schedules: await schedules.status(), health: watchdog.health };
    },
    async run(signal) {
      const stream = env.REDIS_URL && consumeStream(gateway, env.REDIS_URL, signal);
      await Promise.all([watchdog.run(signal), schedules.run(signal), stream]);
    },
  };
}

/** An alert that can go nowhere must be found out now, and not on the night that it is needed. */
function checkDestinations({ config, channels }: Context): void {
  for (const { id, chatId } of [...config.heartbeat.checks, ...config.schedules]) {
    const channel = channelOf(chatId ?? config.notify);
    if (channels.has(channel) && channel !== TASK_CHANNEL) continue;
    throw new SetupError(`The "chatId" of ${id} names ${chatId}, but the ${channel} channel is not set up.`);
  }
}
