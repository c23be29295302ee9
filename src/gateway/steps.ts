/** The bodies of a run's steps. Each does what the store says is next, records it, and returns what is next then. */
import { type Instruction, instructionFor, leaseOf } from "../queue/leases.ts";
import type { Ticket } from "../queue/protocol.ts";
import type { ChatState, Turn } from "../queue/state.ts";
import { UNKNOWN_OUTCOME } from "../queue/turns.ts";
import { pause, untilAborted } from "../time.ts";
import { Attachments } from "./attachments.ts";
import type { Context } from "./context.ts";
import { hash } from "./intake.ts";
import { record, underLease } from "./lease.ts";
import type { Previews } from "./previews.ts";
import { attachmentsIn, loadCall, loadScene } from "./scene.ts";

const PROGRESS_EVERY_MS = 100;

type Work = (state: ChatState, turn: Turn, signal: AbortSignal) => Promise<ChatState>;

export class Steps {
  readonly #context: Context;
  readonly #previews: Previews;
  readonly #attachments: Attachments;
  /** A step that the engine asks for twice at once is done once. */
  readonly #underWay = new Map<string, Promise<Instruction>>();

  constructor(context: Context, previews: Previews) {
    this.#context = context;
    this.#previews = previews;
    this.#attachments = new Attachments(context);
  }

  /** Waits for the batching window to close. Each message can move its end, in either direction. */
  wait(ticket: Ticket): Promise<Instruction> {
    const { store, chats, signals, rules } = this.#context;
    const { chatId } = ticket;
    return underLease(this.#context, ticket, async (signal) => {
      for (;;) {
        const changed = new AbortController();
        const stopListening = signals.on(chatId, () => changed.abort());
        try {
          let next = instructionFor((await store.load(chatId)).state, ticket, rules);
          if (next.do === "wait" && next.until <= Date.now()) {
            next = instructionFor((await chats.apply(chatId, { type: "renew", ticket })).state, ticket, rules);
          }
          if (next.do !== "wait" || signal.aborted) return next;
          await pause(next.until - Date.now(), changed.signal);
        } finally {
          stopListening();
        }
      }
    });
  }

  think(ticket: Ticket, step: number): Promise<Instruction> {
    const { store, agent } = this.#context;
    const { chatId } = ticket;
    return this.#once(ticket, step, async (state, turn, signal) => {
      let shownAt = 0;
      const show = (text: string): void => {
        if (turn.kind !== "person" || signal.aborted || Date.now() - shownAt < PROGRESS_EVERY_MS) return;
        shownAt = Date.now();
        this.#previews.update(chatId, { type: "progress", turn: turn.id, text });
      };
      const scene = await loadScene(store, chatId, state, turn);
      const files = await this.#attachments.load(chatId, attachmentsIn(scene), signal);
      const thought = await untilAborted(agent.think({ ...scene, files }, signal, show), signal);
      return (await record(this.#context, chatId, { type: "thought", ticket, step, thought }, signal)).state;
    });
  }

  useTool(ticket: Ticket, step: number): Promise<Instruction> {
    const { store, agent, chats } = this.#context;
    const { chatId } = ticket;
    return this.#once(ticket, step, async (loaded, turn, signal) => {
      if (!turn.pending[0]) return loaded;
      const call = await loadCall(store, chatId, turn, turn.pending[0]);
      const { before, state } = await chats.apply(chatId, { type: "tool-start", ticket, step });
      if (leaseOf(state, ticket)?.steps !== step) return state;
      if (turn.kind === "person")
        this.#previews.update(chatId, { type: "progress", turn: turn.id, text: "", tool: call.name });
      // The step returns on an abort even if the tool ignores it: a step that lingers holds up the next run.
      const result = before.turn?.pending[0]?.started
        ? { output: UNKNOWN_OUTCOME, isError: true }
        : await untilAborted(
            agent.useTool(call, {
              chatId,
              callId: hash(chatId, `${turn.pending[0].of}.${turn.pending[0].index}`),
              signal,
            }),
            signal,
          );
      return (await record(this.#context, chatId, { type: "tool-result", ticket, step, result }, signal)).state;
    });
  }

  #once(ticket: Ticket, step: number, work: Work): Promise<Instruction> {
    const key = `${ticket.runId} ${step}`;
    const attempt =
      this.#underWay.get(key) ?? this.#attempt(ticket, step, work).finally(() => this.#underWay.delete(key));
    this.#underWay.set(key, attempt);
    return attempt;
  }

  #attempt(ticket: Ticket, step: number, work: Work): Promise<Instruction> {
    const { store, rules } = this.#context;
    return underLease(this.#context, ticket, async (signal) => {
      let { state } = await store.load(ticket.chatId);
      try {
        if (state.turn && leaseOf(state, ticket)?.steps === step) state = await work(state, state.turn, signal);
      } catch (error) {
        if (!signal.aborted) throw error;
        ({ state } = await store.load(ticket.chatId));
      }
      return instructionFor(state, ticket, rules);
    });
  }
}
