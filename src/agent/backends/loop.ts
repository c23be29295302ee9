/** The built-in agent: one model call of a turn. The loop around it is in functions/, and its state is in the store. */

import type { AccessRules, Outside } from "../../queue/authority/permit.ts";
import { seesPrivate } from "../../queue/authority/permit.ts";
import { secondHand } from "../../queue/authority/provenance.ts";
import type { Thought } from "../../queue/protocol.ts";
import type { Preamble, ToolCall } from "../../queue/records.ts";
import type { Redact } from "../../util/secrets.ts";
import { paragraphs, shorten } from "../../util/text.ts";
import { conclude, failure } from "../conclusion.ts";
import type { Answer } from "../models/ask.ts";
import type { Attempt } from "../models/completion.ts";
import type { Prompt } from "../models/context/fit.ts";
import { ModelFailure } from "../models/errors.ts";
import type { ModelChain, ModelStatus } from "../models/fallback.ts";
import type { Model } from "../models/model.ts";
import { ENDINGS } from "../prompt/briefing.ts";
import { type Sizes, sizesFor, summaryPrompt } from "../prompt/compaction.ts";
import { writeConversation } from "../prompt/conversation.ts";
import { type Reduction, reductions } from "../prompt/reductions.ts";
import { OPERATORS_TURN, sampleTurn } from "../prompt/sample.ts";
import { systemPrompt } from "../prompt/system.ts";
import type { AgentSettings } from "../settings.ts";
import type { ToolScope } from "../tools/declared.ts";
import type { MadeCall } from "../tools/loops.ts";
import type { Memory } from "../tools/memory.ts";
import type { Invocation, Toolbox } from "../tools/toolbox.ts";
import type { Entries, Scope, TurnView } from "../view.ts";
import type { Backend, Thinking } from "./backend.ts";

const CUT_FOOTNOTE = "(That was too long for me to read whole, so this rests on its beginning.)";

interface LoopParts {
  chain: ModelChain;
  toolbox: Toolbox;
  memory: Memory | undefined;
  /** With `workspace` made absolute. */
  settings: AgentSettings;
  access: AccessRules;
  timeZone: string;
  redact: Redact;
}

/** An image is loaded only for its turn, so the answer is where the person learns that it could not be. */
function unseenFiles({ current, files }: TurnView): string[] {
  const sent = current.flatMap(({ entry }) => (entry.kind === "user" && entry.attachments) || []);
  return sent.flatMap(({ name, ref }) => {
    const file = files?.get(ref);
    return file?.type === "unavailable" ? `(I cannot read ${name}: ${file.why}.)` : [];
  });
}

export class Loop implements Backend {
  readonly chain: ModelChain;
  readonly toolbox: Toolbox;
  readonly #parts: LoopParts;
  /** The models' problems that a chat has been told of. */
  readonly #told = new Set<string>();

  constructor(parts: LoopParts) {
    this.#parts = parts;
    this.chain = parts.chain;
    this.toolbox = parts.toolbox;
  }

  get modelNames(): string[] {
    return this.chain.models.map(({ name }) => name);
  }

  get summary(): string {
    return this.modelNames.join(", then ");
  }

  /** The demo model cannot. */
  get canSummarize(): boolean {
    return this.modelNames[0] !== "demo";
  }

  async modelStatus(): Promise<ModelStatus[]> {
    return this.chain.status(await this.toolbox.offers(OPERATORS_TURN));
  }

  prepare(scope: ToolScope, call: ToolCall, made: readonly MadeCall[]): Promise<Invocation> {
    return this.toolbox.prepare(scope, call, made);
  }

  async think(view: TurnView, attempt: Attempt): Promise<Thinking> {
    const { system, outside } = view.system ? { system: view.system, outside: [] } : await this.#system(view);
    const thinking = await this.#ask(view, system, attempt);
    return outside.length > 0 ? { ...thinking, thought: { ...thinking.thought, outside } } : thinking;
  }

  async #ask(view: TurnView, system: Preamble["system"], attempt: Attempt): Promise<Thinking> {
    const tries: Reduction[] = [{ view }];
    let refusal: ModelFailure | undefined;
    for (const each of tries) {
      try {
        const answer = await this.chain.ask(await this.#prompt(each, system), attempt, view.model);
        const thought = await this.#conclude(view, answer, each, system);
        return { thought: each.refused ? { ...thought, refused: each.refused } : thought, crowded: answer.crowded };
      } catch (error) {
        if (!(error instanceof ModelFailure)) throw error;
        if (error.kind === "temporary" && view.kind === "schedule")
          return { thought: { ...failure(view, error.message), retry: true } };
        if (error.kind === "broken" || error.kind === "temporary") return { thought: failure(view, error.message) };
        if (!refusal) tries.push(...reductions(view, error.kind));
        refusal ??= error;
      }
    }
    return { thought: failure(view, refusal?.message ?? "") };
  }

  /** Sends one model a turn of the real shape, with the real tools. Throws a `ModelFailure` if it does not answer. */
  async test(model: Model, signal: AbortSignal): Promise<Answer> {
    const view = sampleTurn(Date.now());
    const prompt = await this.#prompt({ view }, (await this.#system(view)).system);
    return this.chain.test(model, prompt, { signal, spent: [] });
  }

  summarySizes(model: string | null): Sizes {
    return sizesFor(this.chain.inOrder(model)[0]?.limits.promptTokens ?? 0);
  }

  /** Throws a `ModelFailure` if no model can. */
  async summarize(
    earlierSummary: string | undefined,
    entries: Entries,
    model: string | null,
    attempt: Attempt,
  ): Promise<string> {
    const sizes = this.summarySizes(model);
    const prompt = summaryPrompt(earlierSummary, entries, sizes, this.#parts.redact);
    const { text } = await this.chain.ask(prompt, attempt, model);
    if (!text) throw new ModelFailure("unusable", "the model gave an empty summary");
    return shorten(text, sizes.summary);
  }

  /** With the outside text that its notes bring into the prompt. */
  async #system(scope: Scope): Promise<{ system: Preamble["system"]; outside: Outside[] }> {
    const { settings, memory, access, timeZone, redact } = this.#parts;
    const kept = (await memory?.notes(scope)) ?? [];
    const isPrivate = seesPrivate(scope.authority, access);
    const { stable, notes } = await systemPrompt({
      ...settings,
      notes: kept.map(({ text }) => text),
      isPrivate,
      timeZone,
    });
    const outside = secondHand(
      kept.flatMap((note) => note.outside ?? []),
      "note",
    );
    return { system: { stable: redact(stable), notes: redact(notes) }, outside };
  }

  async #prompt({ view, plain }: Reduction, system: Preamble["system"]): Promise<Prompt> {
    const { timeZone, redact } = this.#parts;
    const style = { timeZone, redact, noImages: plain ? "the model refused the request that held it" : undefined };
    const tools = [...(await this.toolbox.offers(view)), ...ENDINGS[view.kind]];
    return { system, tools, plain, conversation: (tokens) => writeConversation(view, style, tokens) };
  }

  async #conclude(
    view: TurnView,
    answer: Answer,
    { footnote }: Reduction,
    system: Preamble["system"],
  ): Promise<Thought> {
    const thought = await conclude(view, answer);
    if (thought.type === "calls" && !view.system)
      return { ...thought, preamble: { system, summary: view.summary, after: view.after } };
    if (thought.type !== "answer" || view.kind !== "person") return thought;

    // How to mend a model is for an operator to hear.
    const problems = seesPrivate(view.authority, this.#parts.access) ? answer.model.limits.problems() : [];
    const untold = problems.filter(({ problem }) => !this.#told.has(problem));
    for (const { problem } of untold) this.#told.add(problem);
    const warnings = untold.map(({ problem, fix }) => `(${problem} ${fix})`);
    const footnotes = paragraphs(answer.cut && CUT_FOOTNOTE, footnote, ...unseenFiles(view), ...warnings);
    return footnotes ? { ...thought, footnote: footnotes } : thought;
  }
}
