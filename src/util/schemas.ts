/** The shapes that reach the gateway by more than one way: HTTP, Inngest events and the config. */
import { z } from "zod";

export const chatIdSchema = z
  .string()
  .max(256)
  .regex(/^[a-z]+:[^\s{}\p{C}]+$/u, "expected <channel>:<id> with no spaces or braces, such as web:alice");

export const timeZoneSchema = z.string().superRefine((written, context) => {
  if (isTimeZone(written)) return;
  const zones = Intl.supportedValuesOf("timeZone");
  const city = zones.find((zone) => zone.toLowerCase().endsWith(`/${written.toLowerCase().replaceAll(" ", "_")}`));
  const params = { written: city ?? written, choices: zones };
  context.addIssue({ code: "custom", message: "expected an IANA time zone, such as Europe/Paris", params });
});

function isTimeZone(timeZone: string): boolean {
  try {
    // Newer versions of Node also take offsets such as +01:00, which Inngest does not.
    return !/^[+-]/.test(timeZone) && Boolean(new Intl.DateTimeFormat("en", { timeZone }));
  } catch {
    return false;
  }
}

export const eventPrioritySchema = z.enum(["P1", "P2", "P3"]);

export const textSchema = z.string().regex(/\S/, "expected some text");

export const labelSchema = z.string().min(1).max(256);

/** Programs often have numbers for ids. */
export const idSchema = z.union([labelSchema, z.int().transform(String)], "expected a string of 1 to 256 characters");

/** The body of `POST /v1/events`, and the data of `gateway/event.received`. */
export const eventSchema = z
  .strictObject({
    type: labelSchema,
    text: textSchema,
    chatId: chatIdSchema.optional(),
    source: labelSchema.optional(),
    id: idSchema.optional(),
    priority: eventPrioritySchema.optional(),
    deliver: z.enum(["agent", "direct"]).optional(),
    subject: labelSchema.optional(),
    state: z.enum(["firing", "resolved"]).optional(),
  })
  .refine(({ subject, state }) => !state || subject, { path: ["state"], message: 'it needs a "subject"' });

export type EventInput = z.output<typeof eventSchema>;

/** The id of a check or a schedule in the config. */
export const entryIdSchema = z.string().regex(/^[\w-]{1,64}$/, "expected up to 64 letters, digits, _ and -");

export function distinctIds(list: { id: string }[], context: z.RefinementCtx): void {
  const index = list.findIndex(({ id }, at) => list.findIndex((other) => other.id === id) < at);
  if (index >= 0) context.addIssue({ code: "custom", path: [index, "id"], message: "an earlier entry has that id" });
}

export function functionSchema<T>(): z.ZodCustom<T, T> {
  return z.custom<T>((value) => typeof value === "function", "expected a function");
}
