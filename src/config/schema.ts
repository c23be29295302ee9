/** The config file's shape, and every default. */

import { z } from "zod";
import { type AgentSettings, agentSettings, inheritSettings, namedAgentSettings } from "../agent/settings.ts";
import type { Tool } from "../agent/tools/tool.ts";
import { type ChannelDefinition, channelDefinition } from "../channels/define.ts";
import { CHANNEL_NAMES } from "../channels/index.ts";
import { watchSettings } from "../checks/settings.ts";
import { accessSettings } from "../gateway/admission/settings.ts";
import { incidentSettings } from "../incidents/settings.ts";
import { DEFAULT_AGENT } from "../queue/routes.ts";
import {
  type AgentRules,
  backgroundGroups,
  DROPS,
  INBOX,
  MAX_CAP,
  MAX_WINDOW_MS,
  MODES,
  modeNamed,
  PROBE_CHANNEL,
  type Rules,
  TASK_CHANNEL,
} from "../queue/rules.ts";
import { scheduleSettings } from "../tasks/settings.ts";
import { unknownKey } from "../util/mistakes/issues.ts";
import { closest } from "../util/mistakes/spelling.ts";
import { chatIdSchema, eventPrioritySchema, timeZoneSchema } from "../util/schemas.ts";
import { count, days, MINUTE, ms, SECOND } from "../util/units.ts";

const mode = z.enum([...MODES, "queue", "steer+backlog"]).transform((name) => modeNamed(name) ?? "interrupt");

/** Our channels, and those that OpenClaw's files name, so that its `routing.queue` block works unchanged. */
const SURFACES = [...CHANNEL_NAMES, "webchat", "signal", "msteams"];

/** Channels, and the other names under /webhooks. */
const TAKEN_NAMES = [...CHANNEL_NAMES, TASK_CHANNEL, PROBE_CHANNEL, "webchat", "github", "alertmanager", "ping"];

const queue = z.strictObject({
  mode: mode.default("interrupt"),
  batchMs: ms(1500, 0, MAX_WINDOW_MS),
  maxBatchMs: ms(6 * SECOND, 0, MAX_WINDOW_MS),
  debounceMs: ms(SECOND, 0, MAX_WINDOW_MS),
  cap: count(20, MAX_CAP),
  drop: z.enum(DROPS).default("summarize"),
  duplicateMs: ms(30 * SECOND),
  maxSupersessions: count(5, 100),
  speculate: z.boolean().default(false),
  bySurface: z
    .partialRecord(z.string(), mode)
    .transform(({ webchat, ...rest }) => ({ ...(webchat && { web: webchat }), ...rest }))
    .default({}),
});

const events = z.strictObject({
  agingMs: ms(5 * MINUTE),
  autoAckMs: ms(MINUTE),
  duplicateMs: ms(30 * SECOND),
  cap: count(200, 1000),
  fairnessTurns: count(3, 1000),
});

const routing = z.strictObject({
  queue: queue.prefault({}),
  events: events.prefault({}),
  background: z.enum(["preempt", "wait"]).default("preempt"),
  waitNoticeMs: ms(2 * SECOND),
  slowWaitMs: ms(2 * SECOND),
  agents: z
    .array(
      z
        .strictObject({ chat: z.string().min(1).optional(), event: z.string().min(1).optional(), agent: z.string() })
        .refine(({ chat, event }) => chat ?? event, 'expected a "chat" or an "event" to match'),
    )
    .default([]),
  rules: z.array(z.strictObject({ match: z.string().min(1), priority: eventPrioritySchema })).default([]),
});

const clockTime = z.string().regex(/^([01]\d|2[0-3]):[0-5]\d$/, "expected a time such as 07:30");

const settings = z.strictObject({
  notify: chatIdSchema.default(INBOX),
  timeZone: timeZoneSchema.default(() => Intl.DateTimeFormat().resolvedOptions().timeZone ?? "UTC"),
  quietHours: z
    .strictObject({ from: clockTime, to: clockTime })
    .refine(({ from, to }) => from !== to, "expected two different times")
    .optional(),
  previews: z.boolean().default(true),
  retentionDays: days.refine((count) => count > 0, "expected more than 0").default(30),
  access: accessSettings,
  ...watchSettings,
  incidents: incidentSettings,
  schedules: scheduleSettings,
  channels: z.array(channelDefinition).default([]),
  routing: routing.prefault({}),
  agent: agentSettings.prefault({}),
  agents: z
    .record(z.string().regex(/^(?!default$)[a-z][a-z\d-]{0,31}$/), namedAgentSettings, {
      error: (issue) =>
        issue.code === "invalid_key"
          ? 'an agent\'s name is up to 32 lower-case letters, digits and -, and not "default"'
          : undefined,
    })
    .default({}),
  lanes: z
    .strictObject({
      system: count(2, 10_000),
      cron: count(8, 10_000),
      check: count(1, 10_000),
      subagent: count(8, 10_000),
      background: z.int().min(2, "expected at least 2, since one slot is kept for events").max(10_000).optional(),
    })
    .prefault({}),
  leaseMs: ms(10 * SECOND, SECOND),
  drainMs: ms(5 * SECOND),
  replyExpiryMs: ms(60 * MINUTE, 1),
});

const checked = settings.superRefine(({ channels, routing, agents }, context) => {
  const known = [DEFAULT_AGENT, ...Object.keys(agents)];
  for (const [index, { agent }] of routing.agents.entries()) {
    const message = `there is no agent named ${agent} (there is ${known.join(", ")})`;
    const params = { written: agent, choices: known };
    if (!known.includes(agent))
      context.addIssue({ code: "custom", path: ["routing", "agents", index, "agent"], message, params });
  }
  const names = channels.map(({ name }) => name);
  for (const [index, name] of names.entries()) {
    if (!TAKEN_NAMES.includes(name) && names.indexOf(name) === index) continue;
    const message = `${name} is taken by ${TAKEN_NAMES.includes(name) ? "Usher itself" : "an earlier channel"}`;
    context.addIssue({ code: "custom", path: ["channels", index, "name"], message });
  }
  const surfaces = [...SURFACES, ...names];
  for (const key of Object.keys(routing.queue.bySurface).filter((name) => !surfaces.includes(name))) {
    const message = unknownKey(closest(key, surfaces));
    context.addIssue({ code: "unrecognized_keys", keys: [key], path: ["routing", "queue", "bySurface"], message });
  }
});

export const configSchema = z.preprocess(inheritSettings, checked);

export type Config = z.output<typeof configSchema>;

type ConfigInput = z.input<typeof settings>;
type WithTools<Agent> = Omit<Agent, "tools"> & { tools?: Record<string, Tool> };

/** The settings in `inngest.config.ts`. All are optional; docs/configuration.md lists them. */
export interface UsherConfig extends Omit<ConfigInput, "agent" | "agents" | "channels"> {
  /** Platforms of your own, each made with `defineChannel`. */
  channels?: ChannelDefinition[];
  agent?: WithTools<z.input<typeof agentSettings>>;
  /** More agents, by name. Each takes from `agent` the keys that it leaves out. */
  agents?: Record<string, WithTools<z.input<typeof namedAgentSettings>>>;
}

/** Gives the config file its types. The values are checked at start-up. */
export function defineConfig(config: UsherConfig): UsherConfig {
  return config;
}

/** The chats to which the config sends alerts and reports, each with the setting that names it. */
export function destinationsOf({
  notify,
  heartbeat,
  schedules,
  incidents,
}: Config): [setting: string, chatId: string][] {
  const steps = [...incidents.escalate, ...heartbeat.checks.flatMap(({ escalate = [] }) => escalate)];
  return [
    ['"notify"', notify],
    ...[...heartbeat.checks, ...schedules].map(({ id, chatId = notify }): [string, string] => [
      `The "chatId" of ${id}`,
      chatId,
    ]),
    ...steps.map(({ chatId }): [string, string] => ["A step of the escalation", chatId]),
  ];
}

export function rulesOf(config: Config, modelsOf: (agent: string) => readonly string[]): Rules {
  const { routing, agent, access, leaseMs, replyExpiryMs } = config;
  const { background: backgroundSlots, ...lanes } = config.lanes;
  const { queue, events, background, waitNoticeMs } = routing;
  const rulesFor = (name: string, settings: AgentSettings): AgentRules => {
    const { description, turnTimeoutMs, taskTimeoutMs, maxSteps, acp, respond } = settings;
    // What another backend does cannot be held back, so it is never started early.
    const speculate = queue.speculate && !acp && !respond;
    const models = modelsOf(name);
    return { description, models, turnTimeoutMs, taskTimeoutMs, maxSteps, speculate, shunsEvents: acp !== undefined };
  };
  const named = Object.entries(config.agents).map(([name, settings]) => [name, rulesFor(name, settings)] as const);
  return {
    queue,
    events,
    background,
    waitNoticeMs,
    leaseMs,
    replyExpiryMs,
    approvalMs: agent.approvalMs,
    access: { ...access, destinations: destinationsOf(config).map(([, chatId]) => chatId) },
    lanes: { main: agent.maxConcurrent, ...lanes },
    laneGroups: backgroundSlots ? backgroundGroups(backgroundSlots) : [],
    agents: { default: rulesFor(DEFAULT_AGENT, agent), ...Object.fromEntries(named) },
    routes: routing.agents,
  };
}
