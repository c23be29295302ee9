/** The `agent` block of the config file. */
import { z } from "zod";
import { functionSchema } from "../util/schemas.ts";
import { count, MINUTE, ms } from "../util/units.ts";
import type { Respond } from "./backends/respond.ts";
import { mcpSettings } from "./mcp/settings.ts";
import { modelSettings } from "./models/settings.ts";
import { toolSchema } from "./tools/tool.ts";

/** `true` and `false` switch a built-in tool on and off; an object switches it on with those options. */
const builtIn = <Options extends z.ZodObject>(options: Options, fallback: boolean) =>
  z
    .preprocess((value: boolean | z.input<Options>) => (value === true ? {} : value || null), options.nullable())
    .prefault(fallback);

const approval = z.boolean().default(false);

export const agentSettings = z.strictObject({
  ...modelSettings.shape,
  instructions: z.string().optional(),
  workspace: z.string().min(1).default("workspace"),
  respond: functionSchema<Respond>().optional(),

  tools: z
    .record(z.string().regex(/^[\w-]{1,64}$/), toolSchema, {
      error: (issue) =>
        issue.code === "invalid_key" ? "a tool's name is up to 64 letters, digits, _ and -" : undefined,
    })
    .default({}),
  mcp: mcpSettings,
  files: builtIn(z.strictObject({ approval }), true),
  delegate: z.boolean().default(true),
  schedule: z.boolean().default(true),
  remember: builtIn(
    z.strictObject({
      shared: z.union([z.boolean(), z.literal("operators")], 'expected true, false or "operators"').default(false),
    }),
    true,
  ),
  fetch: builtIn(z.strictObject({ allow: z.array(z.string()).default([]), approval }), true),
  exec: builtIn(z.strictObject({ approval: z.boolean().default(true), timeoutMs: ms(2 * MINUTE, 1) }), false),
  backgroundTools: z.array(z.string()).default([]),
  backgroundTokensPerDay: z.int().min(0).optional(),

  maxConcurrent: count(4, 10_000),
  maxSteps: count(50, 400),
  turnTimeoutMs: ms(10 * MINUTE, 1),
  taskTimeoutMs: ms(60 * MINUTE, 1),
  approvalMs: ms(10 * MINUTE, 1),
});

export type AgentSettings = z.output<typeof agentSettings>;
