/** The first step of every run: why was it started, and may it have the chat? */
import { type RunData, runData, TYPED_SENDER } from "../../engine/events.ts";
import { type Instruction, instructionFor } from "../../queue/leases.ts";
import type { Ticket } from "../../queue/protocol.ts";
import type { JournalEntry, Message } from "../../queue/records.ts";
import type { Store } from "../../store/store.ts";
import { InputError } from "../../util/errors.ts";
import type { Redact } from "../../util/secrets.ts";
import { parseInput } from "../../util/wire.ts";
import { type Intake, messageId } from "../admission/intake.ts";
import type { Chats } from "../chats.ts";
import { eventText } from "./announce.ts";

export interface RunStart {
  runId: string;
  eventId: string;
  data: unknown;
}

/** A run that the gateway did not ask for only admits a message, which then gets a run of its own. */
export type Claim =
  | Instruction
  | {
      do: "leave";
      because: "admitted" | "replayed" | "commands-are-not-replayed" | "message-was-erased";
      messageId?: string;
    };

interface Needs {
  store: Store;
  chats: Chats;
  intake: Intake;
  redact: Redact;
}

/** Made afresh in each request, never taken from a step's output, which a rerun would inherit. */
export function ticketFor({ runId, data }: RunStart): Ticket {
  const { chatId, generation = 0 } = parseInput(runData, data);
  return { chatId, generation, runId };
}

export async function claimChat(needs: Needs, start: RunStart): Promise<Claim> {
  const { store, chats, intake, redact } = needs;
  const { runId, eventId } = start;
  const data = parseInput(runData, start.data);
  const found = data.messageId ? await store.lookup(data.messageId) : undefined;
  const edited = data.text !== undefined && data.text !== eventText(found?.message.text ?? "", redact);
  const ours = data.eventId === eventId;
  if (!found && ours) return { do: "leave", because: "message-was-erased" };
  if (!found || found.message.chatId !== data.chatId || (edited && !ours)) return admitTyped(needs, data, start);

  // "Replay event" sends our data under a new event id; "Rerun" gives an event that has had a run a second one.
  const rerun = found.timeline.some((entry) => entry.eventId === eventId && entry.runId !== runId);
  if (!ours || rerun) return replay(intake, found, runId);

  const ticket = ticketFor(start);
  const { state } = await chats.apply(data.chatId, { type: "claim", ticket, eventId, message: found.message });
  return instructionFor(state, ticket, chats.rules);
}

async function admitTyped({ store, intake }: Needs, data: RunData, { runId, eventId }: RunStart): Promise<Claim> {
  const { chatId, text, sender = TYPED_SENDER } = data;
  if (!text?.trim()) throw new InputError('"text" is missing.');
  const key = `inngest:${eventId}`;
  const earlier = await store.lookup(messageId(chatId, key));
  if (earlier?.message.kind === "person" && earlier.message.runId !== runId) return replay(intake, earlier, runId);
  return {
    do: "leave",
    because: "admitted",
    messageId: await intake.message({ chatId, key, sender, text, via: "inngest", runId }),
  };
}

async function replay(
  intake: Intake,
  { message, timeline }: { message: Message; timeline: JournalEntry[] },
  runId: string,
): Promise<Claim> {
  if (timeline.some(({ fate }) => fate === "handled")) {
    return { do: "leave", because: "commands-are-not-replayed", messageId: message.id };
  }
  return { do: "leave", because: "replayed", messageId: await intake.replay(message, runId) };
}
