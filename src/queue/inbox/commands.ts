/** Chat commands. They are handled on arrival, with no run and no model, so they work even while a turn is stuck. */

import { formatDuration, plural } from "../../util/text.ts";
import { answerApproval } from "../authority/approvals.ts";
import type { AccessRules, ToolEffect } from "../authority/permit.ts";
import { mayCommand } from "../authority/permit.ts";
import { actorOf, markOutside } from "../authority/provenance.ts";
import { answerIn, parseAnswer } from "../authority/questions.ts";
import type { Draft } from "../draft.ts";
import { stop } from "../interruption.ts";
import { PRIORITIES } from "../priority.ts";
import { awaitedApproval, openItems } from "../queries.ts";
import type { PersonMessage } from "../records.ts";
import { agentOfChat, agentRules } from "../routes.ts";
import { queueOptions } from "../rules.ts";
import type { ChatState } from "../state.ts";
import { type Directive, describeOptions, parseDirective, QUEUE_USAGE } from "./directive.ts";

export const COMMANDS = {
  stop: { effect: "none", description: "stop what I am doing, and forget what you have waiting" },
  status: { effect: "none", description: "what I am doing, and what waits" },
  new: { effect: "chat", description: "start a new conversation" },
  queue: { effect: "chat", description: "show or change what happens to messages that you send while I work" },
  model: { effect: "chat", description: "show or switch the model" },
  agent: { effect: "operate", description: "list the agents, or switch to one" },
  approve: { effect: "operate", description: "let the tool call that I asked about go ahead" },
  deny: { effect: "operate", description: "refuse it" },
} as const satisfies Record<string, { effect: ToolEffect; description: string }>;

/** A replayed "/stop" must not reach the turn that happens to be live now. */
export function canBeCommand({ via }: PersonMessage): boolean {
  return via !== "replay";
}

/** "/mute does what?" asks about a command. `rest` is what follows the command's name. */
export function isQuestion(rest: string): boolean {
  return /[^\s?？][?？]+\s*$/.test(rest.slice(-40));
}

/** The reply to a command that its sender may not give. */
export function refusalOf(
  name: string,
  effect: ToolEffect,
  message: PersonMessage,
  access: AccessRules,
): string | undefined {
  if (mayCommand(effect, actorOf(message), access)) return undefined;
  return message.actor === "anonymous"
    ? `/${name} was sent through an Inngest server that has no login, so it was not run.`
    : `Only an operator can use /${name}.`;
}

/** Whether `runCommand` takes the text. "/new ideas, please" only starts like a command. */
export function isBuiltInCommand(text: string): boolean {
  const directive = parseDirective(text);
  if (directive) return directive.type === "mistake" || !directive.rest;
  const command = text.trim().toLowerCase();
  return (parseAnswer(command) ?? parseChoice(command)) !== undefined || /^\/(stop|new|status)$/.test(command);
}

function parseChoice(command: string): { of: "model" | "agent"; wanted: string } | undefined {
  const [, of, wanted = ""] = /^\/(model|agent)(?:\s+(\S+))?$/.exec(command) ?? [];
  return (of === "model" || of === "agent") && !isQuestion(wanted) ? { of, wanted } : undefined;
}

/** Carries out the message if it is a command, and returns the reply. */
export function runCommand(draft: Draft, message: PersonMessage, directive: Directive | undefined): string | undefined {
  const run = (name: keyof typeof COMMANDS, body: () => string): string =>
    refusalOf(name, COMMANDS[name].effect, message, draft.rules.access) ?? body();
  if (directive?.type === "mistake") return `${directive.problem} Nothing was changed or run.\n${QUEUE_USAGE}`;
  if (directive && !directive.rest) return run("queue", () => setOptions(draft, directive));

  const text = message.text.trim().toLowerCase();
  const command = /^stop[.!]*$/.test(text) && isBusy(draft.state) ? "/stop" : text;
  const typed = answerIn(draft.state, message, draft.rules.access);
  if (typed) return run(typed.answer === "deny" ? "deny" : "approve", () => answerApproval(draft, message, typed));
  const choice = parseChoice(command);
  if (choice) return run(choice.of, () => (choice.of === "model" ? chooseModel : chooseAgent)(draft, choice.wanted));
  switch (command) {
    case "/stop":
      return run("stop", () => (stop(draft, message) ? "Stopped." : "There is nothing to stop."));
    case "/new":
      return run("new", () => newConversation(draft, message));
    case "/status":
      return run("status", () => describeChat(draft));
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

function chooseAgent({ state, rules, chatId }: Draft, wanted: string): string {
  const isKnown = Object.hasOwn(rules.agents, wanted);
  if (isKnown) state.agent = wanted;
  const current = agentOfChat(rules, chatId, state);
  // Choosing the one that the routes give leaves the choice to them again.
  if (current === agentOfChat(rules, chatId, {})) delete state.agent;
  if (isKnown)
    return `This chat now talks to ${current}${state.turn?.kind === "person" ? ", from the next turn" : ""}.`;
  const list = Object.entries(rules.agents).map(
    ([name, { description }]) =>
      `- ${name}${name === current ? " (in use)" : ""}${description ? `: ${description}` : ""}`,
  );
  return [wanted ? "That is not one of the agents:" : "The agents:", ...list, "Switch with /agent and a name."].join(
    "\n",
  );
}

function chooseModel({ state, rules, chatId }: Draft, wanted: string): string {
  const agent = agentOfChat(rules, chatId, state);
  const { models } = agentRules(rules, agent);
  if (models.length === 0) return `The agent ${agent} chooses its own model.`;
  const matching = models.filter((name) => name.toLowerCase().includes(wanted));
  const numbered = wanted === "default" ? models[0] : models[Number(wanted) - 1];
  const chosen =
    numbered ??
    models.find((name) => name.toLowerCase() === wanted) ??
    (matching.length === 1 ? matching[0] : undefined);
  if (wanted && chosen) {
    state.model = chosen === models[0] ? null : chosen;
    return `This chat now uses ${chosen}.`;
  }
  const current = models.find((name) => name === state.model) ?? models[0];
  const list = models.map((name, index) => `${index + 1}. ${name}${name === current ? " (in use)" : ""}`);
  return [
    wanted ? "That is not one of the models:" : "The models:",
    ...list,
    "Switch with /model and a number or name.",
  ].join("\n");
}

function newConversation(draft: Draft, message: PersonMessage): string {
  const { state } = draft;
  // Background work is not part of the conversation, so it carries on.
  stop(draft, message, { keepSystemTurn: true });
  state.contextAfter = state.seq;
  // A system turn has read the conversation, so it keeps that outside text.
  if (state.turn) markOutside(state, state.turn, state.outside);
  state.outside = [];
  delete state.crowded;
  for (const item of state.inbox) if (item.kind === "person") delete item.transcribed;
  return "This is a new conversation.";
}

function describeChat({ state, rules, chatId, now }: Draft): string {
  const { turn, inbox } = state;
  const tiers = PRIORITIES.map((tier) => ({ tier, count: inbox.filter((item) => item.priority === tier).length }));
  const waiting = tiers.filter(({ count }) => count > 0).map(({ tier, count }) => `${count} ${tier}`);
  const work = turn && plural(turn.items.length, turn.kind === "person" ? "message" : "event");
  const cached = state.usage.cacheReadTokens ? ` (${state.usage.cacheReadTokens} from the cache)` : "";
  const activity = turn?.pending[0]
    ? `${awaitedApproval(state) ? "waiting for approval of" : "running"} ${turn.pending[0].name}`
    : "thinking";
  return [
    turn ? `Working on ${work} for ${formatDuration(now - turn.startedAt)}: ${activity}.` : "No turn is running.",
    `Waiting: ${waiting.join(", ") || "nothing"}${state.lane?.status === "waiting" ? " (every slot is taken)" : ""}.`,
    `Queue: ${describeOptions(queueOptions(rules, chatId, state.options))}`,
    `Tokens in this chat so far: ${state.usage.inputTokens} in${cached}, ${state.usage.outputTokens} out.`,
  ].join("\n");
}
