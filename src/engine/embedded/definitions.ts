/** Reads function definitions from the SDK's own sync payload, and refuses whatever the runner would not honour. */
import { parse } from "@marcbachmann/cel-js";
import { z } from "zod";
import { InputError, SetupError } from "../../util/errors.ts";
import { parseInput } from "../../util/wire.ts";

export interface Event {
  id: string;
  name: string;
  data: Record<string, unknown>;
  ts: number;
}

type Expression = (scope: { event: Event; async?: Event }) => unknown;

/** As on the server, a field that an event lacks is null, and an expression that fails matches nothing. */
function compile(source: string): Expression {
  const evaluate = parse(source);
  const absent = Object.fromEntries([...source.matchAll(/\.data\.(\w+)/g)].map(([, field]) => [field, null]));
  // Each event is compared with that of every open run.
  const filled = new WeakMap<Event, object>();
  const fill = (event: Event | undefined): object | null => {
    if (event && !filled.has(event)) filled.set(event, { ...event, data: { ...absent, ...event.data } });
    return (event && filled.get(event)) ?? null;
  };
  return (scope) => {
    try {
      return evaluate({ event: fill(scope.event), async: fill(scope.async) });
    } catch {
      return false;
    }
  };
}

const expression = z.string().transform(compile);

const eventTrigger = z.strictObject({ event: z.string().regex(/^[^*]+$/), expression: expression.optional() });
const cronTrigger = z.strictObject({ cron: z.string().regex(/^TZ=\S+( \S+){5}$/) });

const definition = z.strictObject({
  id: z.string(),
  name: z.string(),
  triggers: z.array(z.union([eventTrigger, cronTrigger])),
  concurrency: z
    .tuple([z.strictObject({ scope: z.literal("fn").optional(), key: expression, limit: z.literal(1) })])
    .optional(),
  cancel: z.array(z.strictObject({ event: z.string(), if: expression })).default([]),
  steps: z.strictObject({
    step: z.object({ runtime: z.object({ url: z.string() }), retries: z.object({ attempts: z.int() }) }),
  }),
});

export type Definition = z.output<typeof definition>;

export function readDefinitions(syncPayload: unknown): Definition[] {
  const { functions } = z.object({ functions: z.array(z.looseObject({ id: z.string() })) }).parse(syncPayload);
  return functions.map((raw) => {
    try {
      return parseInput(definition, raw);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      throw new SetupError(`The embedded runner cannot run ${raw.id}: ${error.message}`);
    }
  });
}
