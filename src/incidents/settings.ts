/** The `incidents` block of the config file. */
import { z } from "zod";
import { chatIdSchema } from "../util/schemas.ts";
import { duration } from "../util/units.ts";
import type { Escalation } from "./news.ts";

const MAX_STEPS = 10;

export const escalateSchema = z
  .array(z.strictObject({ after: duration, chatId: chatIdSchema }))
  .max(MAX_STEPS)
  .refine(
    (steps) => steps.every(({ after }, index) => after >= (steps[index - 1]?.after ?? 0)),
    'each "after" counts from the alert, so it cannot be shorter than the one before',
  )
  .transform((steps) => steps.map(({ after, chatId }): Escalation => ({ afterMs: after, chatId })));

export const incidentSettings = z.strictObject({ escalate: escalateSchema.prefault([]) }).prefault({});
