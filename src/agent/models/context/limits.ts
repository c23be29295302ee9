/** What a model has shown that it cannot take. Each process learns this for itself. */
import { HOUR } from "../../../util/units.ts";
import { type ModelFailure, statedLimit } from "../errors.ts";
import type { Request } from "../request.ts";
import { countImages, estimateRequest, fewestTokens } from "./tokens.ts";

/** After this a lesson is forgotten, so that a server which has been mended is used in full again. */
const REMEMBERED_MS = HOUR;
export const SMALLEST_CONTEXT = 1024;
/** Ollama's, unless it is told otherwise. */
const USUAL_SMALL_CONTEXT = 4096;
/** The part of the context that is left for the answer. */
const ANSWER_SHARE = 0.25;
const MAX_ANSWER_TOKENS = 8192;

/** Hosted providers refuse a prompt that is too long. Only local servers cut it in silence. */
const MAY_TRUNCATE = /^(ollama|compatible)/;

const TOOL_BY_PLACE = /(?:function_declarations\[|tools[.[](?!0\]\.function_declarations))(\d+)/;
const TOOL_BY_NAME = /(?<=(?:function|tool|because) \\?['"`])[\w-]+/i;

/** Something that the operator should know about a model. */
export interface ModelProblem {
  problem: string;
  fix: string;
}

interface Lessons {
  contextTokens?: number;
  /** It read only part of a prompt, and gave no error. */
  truncates?: boolean;
  noTools?: boolean;
  refusedTools?: string[];
  wantsReasoning?: boolean;
  /** Its answers begin with reasoning that has a closing tag but no opening one. */
  startsInReasoning?: boolean;
}

export class Limits {
  readonly #name: string;
  readonly #configured: number | undefined;
  #lessons: Lessons = {};
  #forgetAt = 0;

  constructor(name: string, contextTokens?: number) {
    this.#name = name;
    this.#configured = contextTokens;
  }

  get learnt(): Readonly<Lessons> {
    return Date.now() < this.#forgetAt ? this.#lessons : {};
  }

  get contextTokens(): number {
    return Math.min(
      this.#configured ?? Number.POSITIVE_INFINITY,
      this.learnt.contextTokens ?? Number.POSITIVE_INFINITY,
    );
  }

  get promptTokens(): number {
    return this.contextTokens - Math.min(this.contextTokens * ANSWER_SHARE, MAX_ANSWER_TOKENS);
  }

  learn(lessons: Lessons): true {
    const known = this.learnt;
    if (known !== this.#lessons) this.#forgetAt = Date.now() + REMEMBERED_MS;
    this.#lessons = { ...known, ...lessons };
    return true;
  }

  /** Learns a limit from an error. Returns whether the request is worth rebuilding and sending again. */
  learnFromFailure(failure: ModelFailure, request: Request): boolean {
    const { kind, detail } = failure;
    if (kind === "no-tools") return request.tools.length > 0 && this.learn({ noTools: true });
    if (kind === "overflow") {
      const stated = statedLimit(failure);
      // If the error gives no limit, the images' size may be the cause, which says nothing about the context's size.
      if (!stated && request.messages.some(countImages)) return false;
      const guess = Math.max(2 * SMALLEST_CONTEXT, Math.round(estimateRequest(request) * 0.75));
      return this.learn({ contextTokens: Math.max(SMALLEST_CONTEXT, stated ?? guess) });
    }
    if (kind !== "rejected") return false;
    if (/reasoning_content.{0,60}(passed back|missing)|missing.{0,10}reasoning_content/i.test(detail))
      return !this.learnt.wantsReasoning && this.learn({ wantsReasoning: true });

    const named = request.tools.find(({ name }) => name === TOOL_BY_NAME.exec(detail)?.[0]);
    const tool =
      /schema|parameters|declarations/i.test(detail) &&
      (named ?? request.tools[Number(TOOL_BY_PLACE.exec(detail)?.[1])]);
    return tool ? this.learn({ refusedTools: [...(this.learnt.refusedTools ?? []), tool.name] }) : false;
  }

  /** Returns whether the server silently cut the prompt, as Ollama does. Only the count of tokens `read` shows it. */
  learnFromUsage(read: number, request: Request): boolean {
    if (this.#configured || !MAY_TRUNCATE.test(this.#name) || read <= SMALLEST_CONTEXT) return false;
    // A server cuts a prompt to the size of its context, which is nearly always a power of two, or to just over half.
    // The match must be close, since every growing conversation passes these sizes, and the estimate can be double.
    const size = 2 ** Math.ceil(Math.log2(read));
    const estimate = estimateRequest(request);
    const isCut = (read >= size - 1 || read <= size / 2 + 4) && estimate > size * 1.2;
    if (isCut || (read >= size * 0.99 && size === this.contextTokens))
      return this.learn({ truncates: true, contextTokens: size });
    // Or it drops whole messages, which can leave far less.
    const contextTokens = Math.max(size, USUAL_SMALL_CONTEXT);
    return estimate > contextTokens && read < fewestTokens(request) && this.learn({ truncates: true, contextTokens });
  }

  /** The lessons that make answers worse, and that someone can mend. */
  problems(): ModelProblem[] {
    const { noTools, truncates, contextTokens } = this.learnt;
    const raise = this.#name.startsWith("ollama/")
      ? "Start Ollama with OLLAMA_CONTEXT_LENGTH=32768"
      : "Raise its server's context size (in Ollama, OLLAMA_CONTEXT_LENGTH)";
    return [
      noTools && {
        problem: `${this.#name} cannot use tools, so it answers without them: no files, notes or reminders.`,
        fix: "For those, choose a model that supports tools.",
      },
      truncates && {
        problem: `${this.#name} reads only about ${contextTokens} tokens, so prompts are shortened to fit.`,
        fix: `${raise}, or set agent.contextTokens to the real size.`,
      },
    ].filter((each) => typeof each === "object");
  }
}
