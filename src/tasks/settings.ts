/** The `schedules` key of the config file. */
import { z } from "zod";
import { cronSchema } from "../util/cron.ts";
import { chatIdSchema, distinctIds, entryIdSchema, textSchema, timeZoneSchema } from "../util/schemas.ts";

const schedule = z.strictObject({
  id: entryIdSchema,
  cron: cronSchema,
  prompt: textSchema,
  chatId: chatIdSchema.optional(),
  timeZone: timeZoneSchema.optional(),
});

export const scheduleSettings = z.array(schedule).superRefine(distinctIds).default([]);

export type ScheduleSettings = z.output<typeof scheduleSettings>;
