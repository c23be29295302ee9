/** The config file's keys for background work. */
import { z } from "zod";
import type { LocalHours } from "../gateway/admission/quiet-hours.ts";
import { escalateSchema } from "../incidents/settings.ts";
import { cronSchema } from "../util/cron.ts";
import { chatIdSchema, distinctIds, entryIdSchema, functionSchema } from "../util/schemas.ts";
import { days, duration, HOUR, MINUTE, milliseconds, ms, SECOND } from "../util/units.ts";
import type { Verdict } from "./alerts.ts";

export interface CheckContext {
  /** Aborts when the check is out of time. Pass it to whatever you wait for. */
  signal: AbortSignal;
}

/** If it throws, the check fails, with the error's message as the summary. */
export type CheckFunction = (context: CheckContext) => boolean | Verdict | Promise<boolean | Verdict>;

/** For times that are only compared, and never given to a timer. */
const NO_LIMIT = Number.MAX_SAFE_INTEGER;

const severity = z.enum(["critical", "warning"]);
const timeoutMs = milliseconds(1, HOUR);
const name = z.string().min(1);
const port = z.int().min(1).max(65_535);

const common = z.strictObject({
  id: entryIdSchema,
  severity: severity.default("warning"),
  cron: cronSchema.optional(),
  every: duration.refine((ms) => ms >= SECOND, 'expected at least "1s"').optional(),
  dependsOn: z.array(name).default([]),
  timeoutMs: timeoutMs.default(30 * SECOND),
  alertAfter: z.int().min(1).default(2),
  chatId: chatIdSchema.optional(),
  deliver: z.enum(["agent", "direct"]).optional(),
  escalate: escalateSchema.optional(),
});

// `fetch` repeats a bad URL or header in its error, which could put a credential in an alert. So check them here.
const webUrl = z
  .url({ protocol: /^https?$/, error: "expected a URL that starts with http:// or https://" })
  .refine((url) => !/^[^/]*\/\/[^/?#]*@/.test(url), "put the user and password in an authorization header");
const headerValue = z.string().regex(/^[\t -~]*$/, "expected one line of ASCII text");

const functionCheck = common.extend({
  kind: z.literal("function"),
  run: functionSchema<CheckFunction>(),
});

const check = z.discriminatedUnion("kind", [
  common.extend({
    kind: z.literal("http"),
    url: webUrl,
    headers: z.record(z.string().regex(/^[\w-]+$/), headerValue).default({}),
    status: z.int().min(200).max(599).optional(),
    text: name.optional(),
    maxLatencyMs: milliseconds(1, NO_LIMIT).optional(),
  }),
  common.extend({ kind: z.literal("tcp"), host: name, port }),
  common.extend({
    kind: z.literal("tls"),
    host: name,
    port: port.default(443),
    minDays: days.refine((count) => count >= 0, "expected 0 or more").default(14),
  }),
  common.extend({ kind: z.literal("disk"), path: name, minFreePercent: z.number().min(0).max(100).default(10) }),
  common.extend({
    kind: z.literal("redis"),
    url: z.url({ protocol: /^rediss?$/, error: "expected a URL that starts with redis:// or rediss://" }),
  }),
  common.extend({
    kind: z.literal("command"),
    severity: severity.default("critical"),
    command: z.tuple([name], z.string(), 'expected a list of a program and its arguments, such as ["df", "-h"]'),
  }),
  common.extend({ kind: z.literal("deadman"), withinMs: milliseconds(1, NO_LIMIT) }),
  common.extend({
    kind: z.literal("agent"),
    timeoutMs: timeoutMs.default(5 * MINUTE),
    file: name.default("HEARTBEAT.md"),
  }),
  functionCheck,
]);

function oneTimetableEach(checks: Check[], context: z.RefinementCtx): void {
  const index = checks.findIndex(({ cron, every }) => cron && every);
  const message = 'a check takes "every" or "cron", not both';
  if (index >= 0) context.addIssue({ code: "custom", path: [index, "every"], message });
}

function soundDependencies(checks: Check[], context: z.RefinementCtx): void {
  const sound = new Set<string>();
  /** Describes the first cycle that can be reached from a check. `path` is how that check was reached. */
  function cycleFrom(path: string[], { id, dependsOn }: Check): string | undefined {
    if (path.includes(id))
      return `these checks depend on each other: ${[...path.slice(path.indexOf(id)), id].join(" → ")}`;
    if (sound.has(id)) return undefined;
    for (const dependency of checks.filter((other) => dependsOn.includes(other.id))) {
      const cycle = cycleFrom([...path, id], dependency);
      if (cycle) return cycle;
    }
    sound.add(id);
    return undefined;
  }
  for (const [index, check] of checks.entries()) {
    const unknown = check.dependsOn.find((id) => !checks.some((other) => other.id === id));
    const message = unknown === undefined ? cycleFrom([], check) : `there is no check named ${unknown}`;
    const params = { written: unknown, choices: checks.map(({ id }) => id).filter((id) => id !== check.id) };
    if (message) context.addIssue({ code: "custom", path: [index, "dependsOn"], message, params });
  }
}

export const watchSettings = {
  heartbeat: z
    .strictObject({
      cron: cronSchema.default("*/15 * * * *"),
      checks: z
        .array(check)
        .superRefine(distinctIds)
        .superRefine(oneTimetableEach)
        .superRefine(soundDependencies)
        .default([]),
      builtIn: z.boolean().default(true),
      maxBacklog: z.int().min(0).default(100),
      graceMs: ms(5 * MINUTE, SECOND, NO_LIMIT),
      tripwire: name.optional(),
    })
    .prefault({}),
  digest: z.strictObject({ cron: cronSchema.optional() }).prefault({}),
};

export type WatchSettings = z.output<z.ZodObject<typeof watchSettings>> & LocalHours & { notify: string };
export type Check = z.output<typeof check>;
export type CheckOf<Kind extends Check["kind"]> = Extract<Check, { kind: Kind }>;

/** No configured id can start like this, since it has a dot. */
export const BUILT_IN_PREFIX = "usher.";

export function isBuiltIn({ id }: Pick<Check, "id">): boolean {
  return id.startsWith(BUILT_IN_PREFIX);
}

type FunctionCheck = z.input<typeof functionCheck>;

/** A check of your own, for `heartbeat.checks`. */
export function defineCheck(check: Omit<FunctionCheck, "kind">): FunctionCheck {
  return { ...check, kind: "function" };
}
