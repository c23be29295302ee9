import { z } from "zod";
import { defineTool, type Tool } from "../agent/tools/tool.ts";
import { cronSchema, formatTime, instantOf, nextRun } from "../util/cron.ts";
import { InputError } from "../util/errors.ts";
import { hash } from "../util/hash.ts";
import { textSchema, timeZoneSchema } from "../util/schemas.ts";
import { parseDuration } from "../util/text.ts";
import { DAY } from "../util/units.ts";
import type { Schedule, Schedules } from "./schedules.ts";

const MAX_PROMPT_CHARS = 4000;
const FURTHEST_MS = 5 * 366 * DAY;
const ID_CHARS = 10;

const input = z.object({
  action: z.enum(["create", "list", "cancel"]),
  prompt: textSchema
    .max(MAX_PROMPT_CHARS)
    .optional()
    .describe("create: what to do when the time comes. It runs without this conversation, so make it complete."),
  in: z.string().optional().describe("create, once, after a delay: 90s, 20m, 3h or 2d"),
  at: z.string().optional().describe("create, once, at a local time: 2027-03-01T09:00"),
  cron: z.string().optional().describe("create, recurring: five fields, such as 0 9 * * 1-5"),
  timeZone: z
    .preprocess((zone) => zone || undefined, timeZoneSchema.optional())
    .describe("An IANA name, if the time is not in the default zone"),
  id: z.string().optional().describe("cancel: the schedule's id"),
});

type When = Pick<z.output<typeof input>, "in" | "at" | "cron">;

export function scheduleTool(schedules: Schedules, defaultZone: string): Tool {
  return defineTool({
    description:
      "Creates, lists or cancels this chat's reminders and recurring jobs. When one is due, you are given its prompt " +
      `and your answer is sent to this chat. The default time zone is ${defaultZone}.`,
    input,
    idempotent: true,
    async execute({ action, prompt, id, timeZone = defaultZone, ...when }, { chatId, callId }) {
      switch (action) {
        case "create": {
          if (!prompt) throw new InputError('"prompt" is missing.');
          const times = firstTime(when, timeZone, Date.now());
          const schedule = { id: hash(chatId, callId).slice(0, ID_CHARS), chatId, prompt, timeZone, ...times };
          return `Scheduled. ${describe(await schedules.add(schedule))}`;
        }
        case "list": {
          const own = (await schedules.status()).filter((schedule) => schedule.chatId === chatId);
          const lines = own.map(
            (one) => `${describe(one)}${one.origin === "config" ? " (set in the config file)" : ""}`,
          );
          return lines.join("\n") || "This chat has no schedules.";
        }
        case "cancel":
          if (!id) throw new InputError('"id" is missing.');
          if (await schedules.cancel(chatId, id)) return `Cancelled ${id}.`;
          throw new InputError(`This chat has no schedule ${id} that can be cancelled from here.`);
      }
    },
  });
}

export function firstTime(when: When, timeZone: string, now: number): Pick<Schedule, "cron" | "nextAt"> {
  if ([when.in, when.at, when.cron].filter(Boolean).length !== 1) {
    throw new InputError('Give exactly one of "in", "at" and "cron".');
  }
  if (when.cron) {
    const { data: cron, error } = cronSchema.safeParse(when.cron);
    if (cron === undefined) throw new InputError(`"cron" is not valid: ${error?.issues[0]?.message}.`);
    return { cron, nextAt: nextRun(cron, timeZone, now) };
  }
  const nextAt = when.at ? readTime(when.at, timeZone) : now + readDelay(when.in ?? "");
  if (nextAt < now) throw new InputError(`That time has passed; it is now ${formatTime(now, timeZone)}.`);
  if (!(nextAt <= now + FURTHEST_MS)) throw new InputError("That is more than five years away.");
  return { cron: null, nextAt };
}

function readTime(text: string, timeZone: string): number {
  const time = text.replace(" ", "T").replace(/(T\d\d:\d\d)(?!:)/, "$1:00");
  if (z.iso.datetime({ local: true, offset: true }).safeParse(time).success) return instantOf(time, timeZone);
  throw new InputError('"at" is not valid: expected a date and time, such as 2027-03-01T09:00.');
}

function readDelay(text: string): number {
  const ms = /\d$/.test(text.trim()) ? undefined : parseDuration(text);
  if (ms === undefined) throw new InputError('"in" is not valid: expected a number and one unit, such as 90m.');
  return ms;
}

function describe({ id, cron, nextAt, timeZone, prompt }: Schedule): string {
  return `${id}: ${cron ? `"${cron}", next` : "once,"} at ${formatTime(nextAt, timeZone)}: ${JSON.stringify(prompt)}`;
}
