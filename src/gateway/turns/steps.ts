/** The bodies of a run's steps. Each does its work, records the result in the store, and returns what to do next. */

import type { Thinking } from "../../agent/backends/backend.ts";
import type { Attempt } from "../../agent/models/completion.ts";
import { isLong } from "../../agent/prompt/compaction.ts";
import { type Instruction, instructionFor, leaseOf } from "../../queue/leases.ts";
import type { Spent, Thought, Ticket } from "../../queue/protocol.ts";
import { channelOf, PROBE_CHANNEL } from "../../queue/rules.ts";
import type { Turn } from "../../queue/state.ts";
import { detach, type Logger } from "../../telemetry/log.ts";
import { inSpan, startSpan, usageAttributes } from "../../telemetry/tracing.ts";
import { plural } from "../../util/text.ts";
import { pause, untilAborted } from "../../util/time.ts";
import type { Signals } from "../signals.ts";
import { underLease } from "./lease.ts";
import { thinkForProbe } from "./probe.ts";
import type { Step, StepResult, ToolStepNeeds } from "./tool-step.ts";
import { useTool } from "./tool-step.ts";
import type { DailyUsage } from "./usage.ts";
import { attachmentsIn, loadView } from "./view.ts";

const PROGRESS_EVERY_MS = 100;

/** A step's output: what it did, in a few words for the dashboard, and what comes next. */
export type StepOutput = { did?: string } & Instruction;

type Work = (step: Step) => Promise<StepResult>;

interface Needs extends ToolStepNeeds {
  signals: Signals;
  usage: DailyUsage;
  summarize(chatId: string): Promise<unknown>;
  log: Logger;
}

export class Steps {
  readonly #needs: Needs;
  /** Steps in progress. If the engine asks for one of them again, both requests share the one attempt. */
  readonly #underWay = new Map<string, Promise<StepOutput>>();

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** Waits for the batching window to close. Each message can move its end, in either direction. */
  wait(ticket: Ticket): Promise<StepOutput> {
    const { store, chats, signals } = this.#needs;
    const { chatId } = ticket;
    return underLease(this.#needs, ticket, async (signal) => {
      for (;;) {
        const changed = new AbortController();
        const stopListening = signals.on(chatId, () => changed.abort());
        try {
          let next = instructionFor((await store.load(chatId)).state, ticket, chats.rules);
          if (next.do === "wait" && next.until <= Date.now()) {
            next = instructionFor((await chats.apply(chatId, { type: "renew", ticket })).state, ticket, chats.rules);
          }
          if (next.do !== "wait" || signal.aborted) return next;
          await pause(next.until - Date.now(), changed.signal);
        } finally {
          stopListening();
        }
      }
    });
  }

  think(ticket: Ticket, step: number): Promise<StepOutput> {
    const { store, agents, chats, usage, previews, summarize, log } = this.#needs;
    const { chatId } = ticket;
    return this.#once(ticket, "think", step, async ({ state, turn, signal }) => {
      if (channelOf(chatId) === PROBE_CHANNEL) await thinkForProbe(this.#needs, chatId, turn.id, signal);
      const view = await loadView(store, chats.rules.access, chatId, state, turn);
      view.files = await this.#needs.attachments.load(chatId, state, attachmentsIn(view), signal);
      const onTool = (tool: string): void => {
        if (turn.kind === "person") previews.update(chatId, { type: "progress", turn: turn.id, text: "", tool });
        detach(log, "record an agent's progress", chats.apply(chatId, { type: "working", ticket, on: tool }));
      };
      const attempt: Attempt = { signal, spent: [], onText: this.#progress(chatId, turn, signal), onTool };
      const spent = (): Spent[] => attempt.spent.map((call) => ({ ...call, turn: turn.id, item: turn.items[0] }));
      let thinking: Thinking = { thought: { type: "failure", reason: "today's budget for background work is spent" } };
      try {
        if (view.kind !== "events" || !(await usage.isOverBudget()))
          thinking = await inSpan(startSpan("model", turn.items, { "chat.id": chatId }), async (span) => {
            const result = await untilAborted(agents.backendFor(view).think(view, attempt), signal);
            span.setAttributes(usageAttributes(attempt.spent));
            return result;
          });
        if (turn.kind === "person" && turn.windowEnd > Date.now()) await pause(turn.windowEnd - Date.now(), signal);
        signal.throwIfAborted();
      } catch (error) {
        if (attempt.spent.length > 0)
          detach(log, "count tokens", chats.apply(chatId, { type: "spent", spent: spent() }, state.incarnation));
        throw error;
      }
      const { thought, crowded = false } = thinking;
      const input = { type: "thought", ticket, step, thought, crowded, spent: spent() } as const;
      const outcome = await chats.record(chatId, input, signal, state.incarnation);
      if (thought.type !== "calls" && agents.loopOf(turn.agent)?.canSummarize && (crowded || isLong(view.earlier)))
        detach(log, "ask for a summary", summarize(chatId));
      return { state: outcome.state, did: describe(thought) };
    });
  }

  useTool(ticket: Ticket, step: number): Promise<StepOutput> {
    return this.#once(ticket, "tool", step, (current) => useTool(this.#needs, current));
  }

  #progress(chatId: string, turn: Turn, signal: AbortSignal): Attempt["onText"] {
    if (turn.kind !== "person") return undefined;
    let shown = { text: "", at: 0 };
    return (read) => {
      if (signal.aborted || Date.now() < Math.max(turn.windowEnd, shown.at + PROGRESS_EVERY_MS)) return;
      const text = read();
      if (text === shown.text) return;
      shown = { text, at: Date.now() };
      this.#needs.previews.update(chatId, { type: "progress", turn: turn.id, text });
    };
  }

  #once(ticket: Ticket, what: Instruction["do"], step: number, work: Work): Promise<StepOutput> {
    const key = `${ticket.chatId} ${ticket.generation} ${ticket.runId} ${what} ${step}`;
    const attempt =
      this.#underWay.get(key) ?? this.#attempt(ticket, what, step, work).finally(() => this.#underWay.delete(key));
    this.#underWay.set(key, attempt);
    return attempt;
  }

  /** Does nothing unless the store says that this very step is next, whatever the engine asks for. */
  #attempt(ticket: Ticket, what: Instruction["do"], step: number, work: Work): Promise<StepOutput> {
    const { store, chats } = this.#needs;
    return underLease(this.#needs, ticket, async (signal) => {
      let { state } = await store.load(ticket.chatId);
      let did: string | undefined;
      try {
        const isNext = instructionFor(state, ticket, chats.rules).do === what && leaseOf(state, ticket)?.steps === step;
        if (state.turn && isNext) ({ state, did } = await work({ ticket, step, state, turn: state.turn, signal }));
      } catch (error) {
        if (!signal.aborted) throw error;
        ({ state } = await store.load(ticket.chatId));
        did = "was aborted";
      }
      return { did, ...instructionFor(state, ticket, chats.rules) };
    });
  }
}

function describe(thought: Thought): string {
  switch (thought.type) {
    case "answer":
      return `answered in ${plural(thought.text.length, "character")}`;
    case "calls":
      return `asked for ${thought.calls.map(({ name }) => name).join(", ")}`;
    case "silence":
      return "stayed silent";
    case "failure":
      return `failed: ${thought.reason}`;
  }
}
