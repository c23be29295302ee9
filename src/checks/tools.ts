/** The agent's tools for looking into an alert. They pick what they show, so that no ping URL reaches a model. */
import { z } from "zod";
import type { DeclaredTool } from "../agent/tools/declared.ts";
import { InputError } from "../util/errors.ts";
import { formatDuration } from "../util/text.ts";
import type { Checks } from "./checks.ts";
import { listChecks } from "./commands.ts";
import type { PastResult } from "./history.ts";
import { isBuiltIn } from "./settings.ts";

const RESULTS_SHOWN = 5;

const input = z.object({ id: z.string().describe("The check's id") });

/** None unless the user has configured a check. A tool of the user's own, in `taken`, keeps its name. */
export function checkTools(checks: Checks, taken: readonly string[]): Record<string, DeclaredTool> {
  if (checks.all.every(isBuiltIn)) return {};

  async function describe(id: string, pick: (results: PastResult[]) => PastResult[]): Promise<object> {
    const status = (await checks.status()).find((each) => each.id === id);
    if (!status) throw new InputError(`There is no check named ${id}. list_checks names them.`);
    const { kind, state, follows, uptime, latency, results } = await checks.detail(status);
    const shown = pick(results).map(({ at, ok, summary, latencyMs, evidence }) => {
      const ago = formatDuration(Math.max(0, Date.now() - at));
      return { ago, ok, summary, latencyMs, ...evidence };
    });
    return { id, kind, state, follows, last30Days: { uptime, latency }, results: shown };
  }

  const tools = {
    list_checks: readingTool({
      description: "Lists the health checks and how each stands.",
      input: z.object({}),
      execute: () => listChecks(checks),
    }),
    read_check: readingTool({
      description: "Shows a health check's recent results, with the evidence.",
      input,
      execute: ({ id }) => describe(id, recentAndLastFailure),
    }),
    run_check: readingTool({
      description: "Runs a health check now. If it passes, its alert closes.",
      input,
      async execute({ id }, { scope, signal }) {
        // The turn of an agent check holds the lane that the other one would wait for.
        if (checks.named(id).kind === "agent" && scope.kind === "check") {
          throw new InputError(`${id} is an agent check, which cannot be run from this turn. Use read_check.`);
        }
        if (!(await checks.runNow(id, signal))) throw new InputError(`${id} was asked to run, but has no result yet.`);
        return describe(id, (results) => results.slice(0, 1));
      },
    }),
  };
  return Object.fromEntries(Object.entries(tools).filter(([name]) => !taken.includes(name)));
}

/** A read-only tool whose result is outside text, since it quotes what the checked systems said. */
function readingTool<Input extends z.ZodType>(tool: Omit<DeclaredTool<Input>, "effect">): DeclaredTool<Input> {
  return {
    ...tool,
    effect: "read",
    readOnly: true,
    execute(given, context) {
      context.brings(["check"]);
      return tool.execute(given, context);
    },
  };
}

function recentAndLastFailure(results: PastResult[]): PastResult[] {
  const failure = results.find(({ ok }) => !ok);
  return results.filter((each, index) => index < RESULTS_SHOWN || each === failure);
}
