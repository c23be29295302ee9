/** Settings that are allowed, but are most likely a mistake. */
import { CHANNEL_NAMES } from "../channels/index.ts";
import { channelOf } from "../queue/rules.ts";
import { closest, didYouMean } from "../util/mistakes/spelling.ts";
import { plural } from "../util/text.ts";
import { SECOND } from "../util/units.ts";
import type { Config } from "./schema.ts";

/** Below these, a bare number was meant as seconds, minutes or hours. */
const LEAST_LIKELY_MS: [key: RegExp, least: number][] = [
  [/^(batch|maxBatch|debounce|maxLatency|waitNotice|slowWait)Ms$/, 20],
  [/^(within|turnTimeout|taskTimeout|approval|replyExpiry|idle)Ms$/, 10 * SECOND],
  [/^(timeout|drain|duplicate)Ms$/, 500],
  [/Ms$/, SECOND],
];

/** These hold the user's own objects and names, not settings. */
const NOT_SETTINGS = ["model", "fallbacks", "tools", "mcp", "channels", "env", "headers"];

/** `written` is the config before it was parsed, where "25ms" can still be told from 25. */
export function configWarnings(written: unknown, config: Config): string[] {
  return [...unlikelyTimes(written, []), ...unknownChannels(config)];
}

function unlikelyTimes(value: unknown, path: string[]): string[] {
  if (typeof value === "object" && value !== null) {
    const settings = Object.entries(value).filter(([key]) => !NOT_SETTINGS.includes(key));
    return settings.flatMap(([key, each]) => unlikelyTimes(each, [...path, key]));
  }
  const [, least = 0] = LEAST_LIKELY_MS.find(([key]) => key.test(path.at(-1) ?? "")) ?? [];
  const count = least > 0 ? Number(value) : 0;
  if (!(count > 0 && count < least)) return [];
  const advice = `Write the unit that you mean: "${count}s", "${count}m", "${count}h" or "${count}ms".`;
  return [`"${path.join(".")}" is ${count}, which means ${plural(count, "millisecond")}. ${advice}`];
}

/** An operator or a route in a channel that does not exist never matches anything. */
function unknownChannels({ access, routing, channels }: Config): string[] {
  const known = [...CHANNEL_NAMES, ...channels.map(({ name }) => name)];
  const named: [setting: string, id: string][] = [
    ...(access.operators ?? []).map((id): [string, string] => ["access.operators", id]),
    ...routing.agents.map(({ chat = "" }): [string, string] => ["routing.agents", chat]),
  ];
  return named.flatMap(([setting, id]) => {
    const channel = channelOf(id);
    if (!/^\w+:/.test(id) || known.includes(channel)) return [];
    return `"${setting}" names ${id}, but there is no ${channel} channel.${didYouMean(closest(channel, known))}`;
  });
}
