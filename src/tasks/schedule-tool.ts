import { z } from "zod";
import type { DeclaredTool } from "../agent/tools/declared.ts";
import { declareTool } from "../agent/tools/declared.ts";
import type { Command } from "../gateway/admission/commands.ts";
import { secondHand } from "../queue/authority/provenance.ts";
import { cronSchema, formatTime, instantOf, nextRun } from "../util/cron.ts";
import { InputError } from "../util/errors.ts";
import { hash } from "../util/hash.ts";
import { textSchema, timeZoneSchema } from "../util/schemas.ts";
import { paragraphs, parseDuration, preview, quoted } from "../util/text.ts";
import { DAY } from "../util/units.ts";
import { mandateFor } from "./mandate.ts";
import type { Schedule, ScheduleStatus, Schedules } from "./schedules.ts";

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

export function scheduleTool(schedules: Schedules, defaultZone: string): DeclaredTool {
  return declareTool({
    description:
      "Creates, lists or cancels this chat's reminders and recurring jobs. When one is due, you are given its prompt " +
      `and your answer is sent to this chat. The default time zone is ${defaultZone}.`,
    input,
    idempotent: true,
    effect: "task",
    tell({ action, prompt, id, ...when }) {
      const time = when.cron ? `at "${when.cron}"` : when.at ? `for ${when.at}` : `in ${when.in}`;
      if (action === "create")
        return `I scheduled this, ${time}: ${quoted(prompt)}\n/schedules lists and cancels them.`;
      return action === "cancel" ? `I cancelled the schedule ${id}.` : undefined;
    },
    async execute({ action, prompt, id, timeZone = defaultZone, ...when }, { chatId, callId, scope, brings }) {
      switch (action) {
        case "create": {
          if (!prompt) throw new InputError('"prompt" is missing.');
          const times = firstTime(when, timeZone, Date.now());
          const schedule = { id: hash(chatId, callId).slice(0, ID_CHARS), chatId, prompt, timeZone, ...times };
          const mandate = await mandateFor(prompt, scope);
          return `Scheduled. ${describe(await schedules.add({ ...schedule, mandate }))}`;
        }
        case "list": {
          const own = await schedules.of(chatId);
          brings(secondHand(own.flatMap(({ mandate }) => mandate?.outside ?? [])));
          return list(own);
        }
        case "cancel":
          if (!id) throw new InputError('"id" is missing.');
          if (await schedules.cancel(chatId, id)) return `Cancelled ${id}.`;
          throw new InputError(`This chat has no schedule ${id} that can be cancelled from here.`);
      }
    },
  });
}

export function scheduleCommand(schedules: Schedules): Command {
  return {
    name: "schedules",
    description: "list this chat's reminders and recurring jobs, or cancel one",
    effect: "task",
    async run([verb, wanted = ""], { chatId }) {
      const own = await schedules.of(chatId);
      const usage = "To cancel: /schedules cancel, then an id or all.";
      if (verb?.toLowerCase() !== "cancel" || own.length === 0) return paragraphs(list(own), own.length > 0 && usage);
      const chosen = own.filter(({ id, origin }) => origin === "agent" && [id, "all"].includes(wanted.toLowerCase()));
      for (const { id } of chosen) await schedules.cancel(chatId, id);
      if (chosen.length > 0) return `Cancelled: ${chosen.map(({ prompt }) => quoted(preview(prompt))).join(", ")}.`;
      return paragraphs("That is not a schedule that can be cancelled from here.", list(own), usage);
    },
  };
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

function list(schedules: ScheduleStatus[]): string {
  const lines = schedules.map((one) => `${describe(one)}${one.origin === "config" ? " (set in the config file)" : ""}`);
  return lines.join("\n") || "This chat has no schedules.";
}

function describe({ id, cron, nextAt, timeZone, prompt }: Schedule): string {
  return `${id}: ${cron ? `"${cron}", next` : "once,"} at ${formatTime(nextAt, timeZone)}: ${JSON.stringify(prompt)}`;
}
