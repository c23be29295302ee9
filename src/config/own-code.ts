/** The user's functions run in the gateway's process, where one that blocks holds up every chat. */
import type { AgentSettings } from "../agent/settings.ts";
import type { Stalls } from "../telemetry/stalls.ts";
import type { Config } from "./schema.ts";

/** The same config, whose tools, checks and `respond` functions tell `stalls` when they run. */
export function withOwnCodeWatched(config: Config, stalls: Stalls): Config {
  function watchAgent<Agent extends AgentSettings>(agent: Agent): Agent {
    const { tools, respond } = agent;
    return {
      ...agent,
      respond: respond && ((turn) => stalls.during("respond", () => respond(turn))),
      tools: mapValues(tools, (tool, name) => ({
        ...tool,
        execute: (input, context) => stalls.during(`tool ${name}`, () => tool.execute(input, context)),
      })),
    } satisfies AgentSettings;
  }
  const checks = config.heartbeat.checks.map((check): typeof check => {
    if (check.kind !== "function") return check;
    const run: typeof check.run = (context) => stalls.during(`check ${check.id}`, () => check.run(context));
    // A check is run at start-up if its code has changed, which is told by the function's text.
    return { ...check, run: Object.assign(run, { toString: () => String(check.run) }) };
  });
  const [agent, agents] = [watchAgent(config.agent), mapValues(config.agents, watchAgent)];
  return { ...config, agent, agents, heartbeat: { ...config.heartbeat, checks } };
}

function mapValues<T>(record: Record<string, T>, change: (value: T, key: string) => T): Record<string, T> {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, change(value, key)]));
}
