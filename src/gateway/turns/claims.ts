/** The first step of every run: it works out why the run was started, and asks for the chat's lease. */
import { type RunData, runData, TYPED_SENDER } from "../../engine/events.ts";
import { type Instruction, instructionFor } from "../../queue/leases.ts";
import type { Ticket } from "../../queue/protocol.ts";
import type { Store } from "../../store/store.ts";
import { InputError } from "../../util/errors.ts";
import type { Redact } from "../../util/secrets.ts";
import { parseInput } from "../../util/wire.ts";
import { type Intake, messageId, type StoredMessage } from "../admission/intake.ts";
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

/** Built from the event in each request. A ticket kept in a step's output would be inherited by a rerun. */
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

  // In the dashboard, "Replay event" sends our data under a new event id, and "Rerun" runs the same event again.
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
  const id = await intake.message({ chatId, key, sender, text, via: "inngest", runId });
  return { do: "leave", because: "admitted", messageId: id };
}

async function replay(intake: Intake, stored: StoredMessage, runId: string): Promise<Claim> {
  const copyId = await intake.replay(stored, runId);
  if (copyId) return { do: "leave", because: "replayed", messageId: copyId };
  return { do: "leave", because: "commands-are-not-replayed", messageId: stored.message.id };
}
