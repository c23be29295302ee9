/** Tries the models in order, and retries quickly: Inngest's own first retry would come after 15 s or more. */
import type { Logger } from "../../telemetry/log.ts";
import { pause } from "../../util/time.ts";
import type { Offer } from "../tools/tool.ts";
import { type Answer, ask } from "./ask.ts";
import type { Attempt } from "./completion.ts";
import { chooseTools, type Prompt } from "./context/fit.ts";
import type { ModelProblem } from "./context/limits.ts";
import { ModelFailure } from "./errors.ts";
import type { Model } from "./model.ts";
import type { ModelSettings } from "./settings.ts";

const RETRY_DELAYS_MS = [500, 1500, 3000];
/** Retries must be expected to end within this time of the first failure, so that the person is told soon. */
const RETRY_BUDGET_MS = 15_000;
const COOL_DOWN_MS = 30_000;

export interface ModelStatus {
  name: string;
  /** After a failure, the model is tried last until this time. */
  coolingUntil: number | null;
  lastFailure: string | null;
  /** Null until it is set or learnt. */
  contextTokens: number | null;
  problems: ModelProblem[];
}

type Timeouts = Pick<ModelSettings, "stallMs" | "failoverMs">;

export class ModelChain {
  readonly models: readonly Model[];
  readonly #timeouts: Timeouts;
  readonly #log: Logger;
  readonly #trouble = new Map<Model, { until: number; failure: ModelFailure }>();
  /** What a probe found, or "answered" once a real call has succeeded. */
  readonly #known = new Map<Model, ModelFailure | "answered" | undefined>();
  readonly #logged = new Set<string>();

  constructor(models: readonly Model[], timeouts: Timeouts, log: Logger) {
    this.models = models;
    this.#timeouts = timeouts;
    this.#log = log;
  }

  status(tools: readonly Offer[]): ModelStatus[] {
    return this.models.map((model) => {
      const { until = 0, failure } = this.#trouble.get(model) ?? {};
      const { contextTokens } = model.limits;
      return {
        name: model.name,
        coolingUntil: until > Date.now() ? until : null,
        lastFailure: failure?.withFix ?? null,
        contextTokens: Number.isFinite(contextTokens) ? contextTokens : null,
        problems: [...model.limits.problems(), ...chooseTools(model, tools).problems],
      };
    });
  }

  /** Why each model that cannot be used now cannot. After a temporary failure has cooled down, the probe decides. */
  failures(): ModelFailure[] {
    return this.models.flatMap((model) => {
      const { until = 0, failure } = this.#trouble.get(model) ?? {};
      const found = failure?.kind === "broken" || until > Date.now() ? failure : this.#known.get(model);
      return found instanceof ModelFailure ? found : [];
    });
  }

  /** Probes the models that no call vouches for. */
  async probe(signal: AbortSignal): Promise<void> {
    const isDoubtful = (model: Model): boolean => this.#known.get(model) !== "answered";
    const probing = this.models.filter(isDoubtful).map(async (model) => {
      const failure = await model.probe?.(signal);
      if (isDoubtful(model)) this.#known.set(model, failure);
    });
    await Promise.all(probing);
  }

  /** One call to one model, with no retry. It counts for or against the model like any other. */
  async test(model: Model, prompt: Prompt, attempt: Attempt): Promise<Answer> {
    const result = await this.#try(model, prompt, attempt, false);
    if (result instanceof ModelFailure) throw result;
    return result;
  }

  /** The chat's choice goes first, and those that are cooling down last. */
  inOrder(preferred: string | null): Model[] {
    const place = (model: Model): number =>
      ((this.#trouble.get(model)?.until ?? 0) > Date.now() ? 2 : 0) + (model.name === preferred ? 0 : 1);
    return this.models.toSorted((a, b) => place(a) - place(b));
  }

  /** Throws a `ModelFailure` when every model has failed. An abort is rethrown, and blames no model. */
  async ask(prompt: Prompt, attempt: Attempt, preferred: string | null): Promise<Answer> {
    const failures = new Map<Model, ModelFailure>();
    let candidates = this.inOrder(preferred);
    let giveUpAt = Number.POSITIVE_INFINITY;

    for (const delayMs of [...RETRY_DELAYS_MS, Number.POSITIVE_INFINITY]) {
      const startedAt = Date.now();
      for (const model of candidates) {
        const result = await this.#try(model, prompt, attempt, model !== candidates.at(-1));
        if (!(result instanceof ModelFailure)) return result;
        failures.set(model, result);
        giveUpAt = Math.min(giveUpAt, Date.now() + RETRY_BUDGET_MS);
      }
      // The next round is expected to take as long as this one did.
      const spareMs = giveUpAt - Date.now() - (Date.now() - startedAt);
      const waitFor = (model: Model): number => Math.max(delayMs, failures.get(model)?.retryAfterMs ?? 0);
      candidates = candidates.filter((model) => failures.get(model)?.kind === "temporary" && waitFor(model) <= spareMs);
      if (candidates.length === 0) break;
      await pause(Math.max(...candidates.map(waitFor)), attempt.signal);
    }
    const all = [...failures.values()];
    // If any model refused the request itself, the caller may be able to mend that.
    const kind = (["rejected", "declined", "overflow"] as const).find((each) => all.some(({ kind }) => kind === each));
    const otherwise = all.some((failure) => failure.kind === "temporary") ? "temporary" : "broken";
    throw new ModelFailure(kind ?? otherwise, all.map(({ withFix }) => withFix).join(", and "));
  }

  async #try(model: Model, prompt: Prompt, attempt: Attempt, hasSuccessor: boolean): Promise<Answer | ModelFailure> {
    const { stallMs, failoverMs } = this.#timeouts;
    try {
      const answer = await ask(model, prompt, attempt, hasSuccessor ? Math.min(failoverMs, stallMs) : stallMs);
      this.#trouble.delete(model);
      this.#known.set(model, "answered");
      for (const { problem, fix } of [...model.limits.problems(), ...answer.problems]) {
        if (!this.#logged.has(problem)) this.#log.warn(`${problem} ${fix}`);
        this.#logged.add(problem);
      }
      return answer;
    } catch (error) {
      if (!(error instanceof ModelFailure)) throw error;
      this.#log.warn({ detail: error.detail }, `A model call failed: ${error.withFix}`);
      if (error.kind === "temporary" || error.kind === "broken") {
        this.#trouble.set(model, { until: Date.now() + Math.max(COOL_DOWN_MS, error.retryAfterMs), failure: error });
        this.#known.delete(model);
      }
      return error;
    }
  }
}
