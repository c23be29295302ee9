/** The routes for background work, and for the tokens that all work costs. */
import { z } from "zod";
import type { DailyUsage } from "../../gateway/turns/usage.ts";
import { PRIORITIES } from "../../queue/priority.ts";
import type { Schedules } from "../../tasks/schedules.ts";
import type { Tasks } from "../../tasks/tasks.ts";
import { InputError } from "../../util/errors.ts";
import { notFound, type Route, route, time } from "../route.ts";

const task = z.object({
  id: z.string(),
  kind: z.enum(["delegate", "schedule", "event"]),
  title: z.string(),
  chatId: z.string().nullable().describe("The chat that gets the result"),
  at: time,
  running: z.boolean(),
});
const tokens = z.object({ inputTokens: z.int(), outputTokens: z.int(), cacheReadTokens: z.int().optional() });
const day = z.object({ date: z.string(), tiers: z.partialRecord(z.enum(PRIORITIES), tokens) });
const upTo = (max: number, fallback: number) => z.coerce.number().int().min(1).max(max).default(fallback);
const answer = z.object({ cancelled: z.string() });

export function workRoutes(tasks: Tasks, schedules: Schedules, usage: DailyUsage): Route[] {
  const open = {
    summary: "The tasks that run or wait",
    query: z.object({ limit: upTo(1000, 100) }),
    answer: z.object({ tasks: z.array(task) }),
  };
  const spent = {
    summary: "Tokens by day and tier, up to today",
    query: z.object({ days: upTo(366, 14) }),
    answer: z.object({ days: z.array(day) }),
  };
  return [
    route("GET /v1/tasks", open, async ({ query }) => ({ tasks: await tasks.list(query.limit) })),
    route("DELETE /v1/tasks/:id", { summary: "Cancel a task", answer }, async ({ c }) => {
      const id = c.req.param("id") ?? "";
      return (await tasks.cancelById(id)) ? { cancelled: id } : notFound("No open task has that id.");
    }),
    route("DELETE /v1/schedules/:id", { summary: "Cancel a schedule", answer }, async ({ c }) => {
      const found = (await schedules.status()).find(({ id }) => id === c.req.param("id"));
      if (found?.origin === "config") throw new InputError("That schedule is set in the config file; remove it there.");
      const cancelled = found && (await schedules.cancel(found.chatId, found.id));
      return cancelled ? { cancelled: found.id } : notFound("There is no schedule with that id.");
    }),
    route("GET /v1/usage", spent, async ({ query }) => ({ days: await usage.lastDays(query.days) })),
  ];
}
