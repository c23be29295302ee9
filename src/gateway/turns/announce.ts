/** The Inngest events that follow from a decision. */
import { randomUUID } from "node:crypto";
import { setImmediate } from "node:timers/promises";
import type { Send } from "../../engine/engine.ts";
import { MESSAGE_RECEIVED, type OutgoingEvent, TASK_REQUESTED, TURN_REQUESTED } from "../../engine/events.ts";
import { channelOf, TASK_CHANNEL } from "../../queue/rules.ts";
import { detach, type Logger } from "../../telemetry/log.ts";
import type { Redact } from "../../util/secrets.ts";
import { clip } from "../../util/text.ts";
import type { Chats, Outcome } from "../chats.ts";

/** Runs read the whole text from the store; this much is for the dashboard. */
const EVENT_TEXT_CHARS = 1000;

export function eventText(text: string, redact: Redact): string {
  return clip(redact(text), EVENT_TEXT_CHARS);
}

export function announceDecisions(chats: Chats, send: Send, redact: Redact, log: Logger): void {
  chats.onDecided((outcome) => {
    // After the event loop's next round, so that a webhook is acknowledged first.
    for (const event of eventsFor(outcome, redact))
      detach(
        log,
        `send ${event.name} to Inngest`,
        setImmediate().then(() => send([event])),
      );
  });
}

function eventsFor({ chatId, input, state, effects }: Outcome, redact: Redact): OutgoingEvent[] {
  const events: OutgoingEvent[] = [];
  let call = effects.find((effect) => effect.type === "call-run");

  if (input.type === "message") {
    const { id, text, sender, replayOf } = input.message;
    // A parked event starts no run, since none is needed or one is there already, and cancels none.
    const duty = call?.messageId === id ? { generation: state.generation } : { generation: 0, parked: id };
    const data = { chatId, text: eventText(text, redact), sender, messageId: id, eventId: id, replayOf, ...duty };
    events.push({ name: MESSAGE_RECEIVED, id, data });
    if (call?.messageId === id) call = undefined;
  }
  if (call) {
    const id = randomUUID();
    const data = { chatId, messageId: call.messageId, eventId: id, generation: state.generation };
    events.push({ name: channelOf(chatId) === TASK_CHANNEL ? TASK_REQUESTED : TURN_REQUESTED, id, data });
  }
  return events;
}
