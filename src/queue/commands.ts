/** Commands are decided at admission, with no run and no model, so they work while a turn is stuck. */
import { type Directive, describeOptions, QUEUE_USAGE } from "./directive.ts";
import type { Draft } from "./draft.ts";
import { stop } from "./interruption.ts";
import { PRIORITIES } from "./priority.ts";
import type { PersonMessage } from "./records.ts";
import { queueOptions } from "./rules.ts";
import { type ChatState, openItems } from "./state.ts";
import { formatDuration, plural } from "./text.ts";

export const COMMANDS = {
  stop: "stop what I am doing, and forget what you have waiting",
  status: "what I am doing, and what waits",
  new: "start a new conversation",
  queue: "show or change what happens to messages that you send while I work",
  help: "this list",
} as const;

/** Carries out the message if it is a command, and returns the reply. */
export function obey(draft: Draft, message: PersonMessage, directive: Directive | undefined): string | undefined {
  if (directive?.type === "mistake") return `${directive.problem} Nothing was changed or run.\n${QUEUE_USAGE}`;
  if (directive && !directive.rest) return setOptions(draft, directive);

  const text = message.text.trim().toLowerCase();
  const command = /^stop[.!]*$/.test(text) && isBusy(draft.state) ? "/stop" : text;
  switch (command) {
    case "/stop":
      return stop(draft, message) ? "Stopped." : "There is nothing to stop.";
    case "/new":
      return startAfresh(draft, message);
    case "/status":
      return describeChat(draft);
    case "/help":
    case "/start":
      return Object.entries(COMMANDS)
        .map(([name, what]) => `/${name}: ${what}`)
        .join("\n");
    default:
      return undefined;
  }
}

function isBusy(state: ChatState): boolean {
  return state.turn !== null || openItems(state).some((item) => item.kind === "person");
}

function setOptions(draft: Draft, { options, reset }: Extract<Directive, { type: "options" }>): string {
  const { state, rules, chatId } = draft;
  state.options = { ...(reset ? {} : state.options), ...options };
  const current = describeOptions(queueOptions(rules, chatId, state.options));
  const changed = reset || Object.keys(options).length > 0;
  return changed ? `The queue is now: ${current}` : `The queue is: ${current}\n${QUEUE_USAGE}`;
}

function startAfresh(draft: Draft, message: PersonMessage): string {
  const { state } = draft;
  // Background work is not part of the conversation, so it carries on.
  stop(draft, message, { spareSystemTurn: true });
  state.contextAfter = state.seq;
  for (const item of state.inbox) if (item.kind === "person") delete item.transcribed;
  return "This is a new conversation.";
}

function describeChat({ state, rules, chatId, now }: Draft): string {
  const { turn, inbox } = state;
  const tiers = PRIORITIES.map((tier) => ({ tier, count: inbox.filter((item) => item.priority === tier).length }));
  const waiting = tiers.filter(({ count }) => count > 0).map(({ tier, count }) => `${count} ${tier}`);
  const work = turn && plural(turn.items.length, turn.kind === "person" ? "message" : "event");
  const activity = turn?.pending[0] ? `running ${turn.pending[0].name}` : "thinking";
  return [
    turn ? `Working on ${work} for ${formatDuration(now - turn.startedAt)}: ${activity}.` : "No turn is running.",
    `Waiting: ${waiting.join(", ") || "nothing"}${state.lane?.status === "waiting" ? " (every slot is taken)" : ""}.`,
    `Queue: ${describeOptions(queueOptions(rules, chatId, state.options))}`,
  ].join("\n");
}
