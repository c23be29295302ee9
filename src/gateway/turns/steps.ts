/** The bodies of a run's steps. Each does what the store says is next, records it, and returns what is next then. */
import { randomUUID } from "node:crypto";
import type { Agent, Thinking } from "../../agent/agent.ts";
import type { Attempt } from "../../agent/models/completion.ts";
import { isLong } from "../../agent/prompt/compaction.ts";
import type { Outcome } from "../../agent/tools/toolbox.ts";
import type { Send } from "../../engine/engine.ts";
import { COMPACTION_REQUESTED } from "../../engine/events.ts";
import { type Instruction, instructionFor, leaseOf } from "../../queue/leases.ts";
import type { Spent, Thought, Ticket } from "../../queue/protocol.ts";
import { channelOf, PROBE_CHANNEL } from "../../queue/rules.ts";
import type { ChatState, Turn } from "../../queue/state.ts";
import { UNKNOWN_OUTCOME } from "../../queue/turns.ts";
import type { Store } from "../../store/store.ts";
import { detach, type Logger } from "../../telemetry/log.ts";
import { inSpan, startSpan, usageAttributes } from "../../telemetry/tracing.ts";
import { hash } from "../../util/hash.ts";
import { plural } from "../../util/text.ts";
import { pause, untilAborted } from "../../util/time.ts";
import type { Chats } from "../chats.ts";
import type { Previews } from "../delivery/previews.ts";
import type { Signals } from "../signals.ts";
import type { Attachments } from "./attachments.ts";
import { underLease } from "./lease.ts";
import { thinkForProbe } from "./probe.ts";
import type { DailyUsage } from "./usage.ts";
import { attachmentsIn, loadCalls, loadPurpose, loadView } from "./view.ts";

const PROGRESS_EVERY_MS = 100;

/** A step's output: what it did, in a few words for the dashboard, and what comes next. */
export type Report = { did?: string } & Instruction;

type Work = (state: ChatState, turn: Turn, signal: AbortSignal) => Promise<{ state: ChatState; did?: string }>;

interface Needs {
  store: Store;
  chats: Chats;
  signals: Signals;
  agent: Agent;
  usage: DailyUsage;
  previews: Previews;
  attachments: Attachments;
  send: Send;
  log: Logger;
}

export class Steps {
  readonly #needs: Needs;
  /** A step that the engine asks for twice at once is done once. */
  readonly #underWay = new Map<string, Promise<Report>>();

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** Waits for the batching window to close. Each message can move its end, in either direction. */
  wait(ticket: Ticket): Promise<Report> {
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

  think(ticket: Ticket, step: number): Promise<Report> {
    const { store, agent, chats, usage, send, log } = this.#needs;
    const { chatId } = ticket;
    return this.#once(ticket, step, async (state, turn, signal) => {
      if (channelOf(chatId) === PROBE_CHANNEL) await thinkForProbe(this.#needs, chatId, turn.id, signal);
      const view = await loadView(store, chatId, state, turn);
      view.files = await this.#needs.attachments.load(chatId, attachmentsIn(view), signal);
      const attempt: Attempt = { signal, spent: [], onText: this.#progress(chatId, turn, signal) };
      const spent = (): Spent[] => attempt.spent.map((call) => ({ ...call, turn: turn.id, item: turn.items[0] }));
      let thinking: Thinking = { thought: { type: "failure", reason: "today's budget for background work is spent" } };
      try {
        if (view.role !== "events" || !(await usage.isOverBudget()))
          thinking = await inSpan(startSpan("model", turn.items, { "chat.id": chatId }), async (span) => {
            const result = await untilAborted(agent.think(view, attempt), signal);
            span.setAttributes(usageAttributes(attempt.spent));
            return result;
          });
        if (turn.kind === "person" && turn.windowEnd > Date.now()) await pause(turn.windowEnd - Date.now(), signal);
        signal.throwIfAborted();
      } catch (error) {
        if (attempt.spent.length > 0)
          detach(log, "count tokens", chats.apply(chatId, { type: "spent", spent: spent() }));
        throw error;
      }
      const { thought, crowded = false } = thinking;
      const outcome = await chats.record(chatId, { type: "thought", ticket, step, thought, spent: spent() }, signal);
      if (thought.type !== "calls" && agent.canSummarize && (crowded || isLong(view.earlier))) {
        const data = { chatId, overflowed: crowded };
        detach(log, "ask for a summary", send([{ name: COMPACTION_REQUESTED, id: randomUUID(), data }]));
      }
      return { state: outcome.state, did: describe(thought) };
    });
  }

  useTool(ticket: Ticket, step: number): Promise<Report> {
    const { store, agent, chats } = this.#needs;
    const { chatId } = ticket;
    return this.#once(ticket, step, async (loaded, turn, signal) => {
      const [pending] = turn.pending;
      if (!pending) return { state: loaded };
      const [{ call, made }, purpose] = await Promise.all([
        loadCalls(store, chatId, turn, pending),
        loadPurpose(store, chatId, turn),
      ]);
      const invocation = agent.toolbox.prepare(purpose.role, call, made);
      const { request, repeatable, change, run } = await untilAborted(invocation, signal);
      if (request && pending.approval?.status !== "granted") {
        const { state } = await chats.apply(chatId, { type: "approval-request", ticket, step, request });
        return { state, did: "asked for approval" };
      }

      const { before, state } = await chats.apply(chatId, { type: "tool-start", ticket, step });
      if (leaseOf(state, ticket)?.steps !== step) return { state };
      if (turn.kind === "person")
        this.#needs.previews.update(chatId, { type: "progress", turn: turn.id, text: "", tool: call.name });
      const callId = hash(chatId, `${pending.of}.${pending.index}`, call.id);
      // The step returns on an abort even if the tool ignores it: a step that lingers holds up the next run.
      const { images, ...result }: Outcome =
        before.turn?.pending[0]?.started && !repeatable
          ? { output: UNKNOWN_OUTCOME, isError: true }
          : await inSpan(startSpan(`tool ${call.name}`, turn.items, { "chat.id": chatId }), () =>
              untilAborted(run({ chatId: purpose.chatId, callId, signal }), signal),
            );
      if (images?.length) result.attachments = this.#needs.attachments.keep(chatId, callId, images);
      const input = { type: "tool-result", ticket, step, result, change: result.isError ? undefined : change } as const;
      const outcome = await chats.record(chatId, input, signal);
      return {
        state: outcome.state,
        did: result.isError ? "got an error" : `got ${plural(result.output.length, "character")}`,
      };
    });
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

  #once(ticket: Ticket, step: number, work: Work): Promise<Report> {
    const key = `${ticket.runId} ${step}`;
    const attempt =
      this.#underWay.get(key) ?? this.#attempt(ticket, step, work).finally(() => this.#underWay.delete(key));
    this.#underWay.set(key, attempt);
    return attempt;
  }

  #attempt(ticket: Ticket, step: number, work: Work): Promise<Report> {
    const { store, chats } = this.#needs;
    return underLease(this.#needs, ticket, async (signal) => {
      let { state } = await store.load(ticket.chatId);
      let did: string | undefined;
      try {
        if (state.turn && leaseOf(state, ticket)?.steps === step)
          ({ state, did } = await work(state, state.turn, signal));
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
