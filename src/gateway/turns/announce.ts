/** The Inngest events that follow from a decision. */
import { randomUUID } from "node:crypto";
import type { Send } from "../../engine/engine.ts";
import {
  HIDDEN_TEXT,
  MESSAGE_RECEIVED,
  type OutgoingEvent,
  TASK_REQUESTED,
  TURN_REQUESTED,
} from "../../engine/events.ts";
import type { Trust } from "../../engine/trust.ts";
import { channelOf, TASK_CHANNEL } from "../../queue/rules.ts";
import { detach, type Logger } from "../../telemetry/log.ts";
import type { Redact } from "../../util/secrets.ts";
import { clip } from "../../util/text.ts";
import { nextLoopTick } from "../../util/time.ts";
import type { Chats, Outcome } from "../chats.ts";

/** Runs read the whole text from the store; this much is for the dashboard. */
const EVENT_TEXT_CHARS = 1000;

export function eventText(text: string, redact: Redact): string {
  return clip(redact(text), EVENT_TEXT_CHARS);
}

export function announceDecisions(chats: Chats, send: Send, trust: Trust, redact: Redact, log: Logger): void {
  chats.onDecided((outcome) => {
    for (const event of eventsFor(outcome, trust, redact)) {
      // Sent on the event loop's next round, so that the webhook is acknowledged first.
      const sent = nextLoopTick().then(() => send([event]));
      detach(log, `send ${event.name} to Inngest`, sent);
    }
  });
}

function eventsFor({ chatId, input, state, effects }: Outcome, trust: Trust, redact: Redact): OutgoingEvent[] {
  const events: OutgoingEvent[] = [];
  let runRequest = effects.find((effect) => effect.type === "call-run");

  if (input.type === "message") {
    const { id, text, sender, replayOf } = input.message;
    // If the message needs no new run, its event is marked `parked`: it then starts no run and cancels none.
    const runFields = runRequest?.messageId === id ? { generation: state.generation } : { generation: 0, parked: id };
    const content = trust.hidesText ? { text: HIDDEN_TEXT } : { text: eventText(text, redact), sender };
    const data = { chatId, ...content, messageId: id, eventId: id, replayOf, ...runFields };
    events.push({ name: MESSAGE_RECEIVED, id, data });
    if (runRequest?.messageId === id) runRequest = undefined;
  }
  if (runRequest) {
    const id = randomUUID();
    const data = { chatId, messageId: runRequest.messageId, eventId: id, generation: state.generation };
    events.push({ name: channelOf(chatId) === TASK_CHANNEL ? TASK_REQUESTED : TURN_REQUESTED, id, data });
  }
  return events;
}
