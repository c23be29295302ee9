/** The Inngest events that the gateway sends and listens for. */
import { z } from "zod";
import { chatIdSchema, eventSchema, labelSchema, textSchema } from "../util/schemas.ts";

/** Sent for every message of a person's. Typed by hand it needs only `chatId` and `text`. */
export const MESSAGE_RECEIVED = "gateway/message.received";
/** Sent when a chat needs a run and no new message is there to start one: events, a freed slot, a repair. */
export const TURN_REQUESTED = "gateway/turn.requested";
/** The same, for a task's chat. */
export const TASK_REQUESTED = "gateway/task.requested";
/** Sent when a conversation has grown long enough to summarize. */
export const COMPACTION_REQUESTED = "gateway/compaction.requested";
/** For other apps. Its data is the body of `POST /v1/events`. */
export const EVENT_RECEIVED = "gateway/event.received";

/** Inngest's own. */
export const RUN_CANCELLED = "inngest/function.cancelled";
export const RUN_FAILED = "inngest/function.failed";

export const endedRunData = z.object({
  run_id: z.string(),
  event: z.object({ data: z.object({ chatId: chatIdSchema.optional().catch(undefined) }) }),
});

export const TYPED_SENDER = "inngest";

/** An event's `text` when the server may not see the real one. */
export const HIDDEN_TEXT = "[hidden: set access.inngestText to show it]";

/** The id of a run, or of an event that the gateway sent. These are written to the journal, which a terminal prints. */
export const engineIdSchema = z.string().regex(/^[\w-]{1,64}$/, "expected up to 64 letters, digits, _ and -");

/** The data of the events that start `handle-message`. */
export const runData = z.object({
  chatId: chatIdSchema,
  /** Empty for a file with no caption. */
  text: z.string().optional(),
  sender: labelSchema.optional(),
  messageId: labelSchema.optional(),
  /** The id that the gateway sent the event under. A replay has another. */
  eventId: engineIdSchema.optional(),
  generation: z.int().optional(),
  /** Equal to the event's id when the event should start no run. */
  parked: labelSchema.optional(),
  replayOf: labelSchema.optional(),
});

export type RunData = z.output<typeof runData>;

/** What another app may send, by event name. */
export const eventSchemas = {
  [MESSAGE_RECEIVED]: runData.pick({ chatId: true, sender: true }).extend({ text: textSchema }),
  [EVENT_RECEIVED]: eventSchema,
};

export const compactionData = z.object({ chatId: chatIdSchema });

export type OutgoingEvent = { id: string } & (
  | { name: typeof MESSAGE_RECEIVED | typeof TURN_REQUESTED | typeof TASK_REQUESTED; data: RunData }
  | { name: typeof COMPACTION_REQUESTED; data: z.output<typeof compactionData> }
);
