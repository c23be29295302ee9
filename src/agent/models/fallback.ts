/** Tries the models in order, and retries quickly: Inngest's own first retry would come after 15 s or more. */
import type { Logger } from "../../telemetry/log.ts";
import { pause } from "../../util/time.ts";
import type { AgentSettings } from "../settings.ts";
import { type Completion, type CompletionRequest, complete, ModelFailure } from "./completion.ts";
import type { Model } from "./providers.ts";

const RETRY_DELAYS_MS = [500, 1500, 3000];
/** No retry begins that would end later than this after the first failure, so the person is told in time. */
const RETRY_BUDGET_MS = 15_000;
const COOL_DOWN_MS = 30_000;

export interface ModelStatus {
  name: string;
  /** Until then it is tried only after the others. */
  coolingUntil: number | null;
  lastFailure: string | null;
}

type Timeouts = Pick<AgentSettings, "stallMs" | "failoverMs">;

export class ModelChain {
  readonly models: readonly Model[];
  readonly #timeouts: Timeouts;
  readonly #log: Logger;
  readonly #trouble = new Map<Model, { until: number; reason: string }>();

  constructor(models: readonly Model[], timeouts: Timeouts, log: Logger) {
    this.models = models;
    this.#timeouts = timeouts;
    this.#log = log;
  }

  status(): ModelStatus[] {
    return this.models.map((model) => {
      const { until = 0, reason = null } = this.#trouble.get(model) ?? {};
      return { name: model.name, coolingUntil: until > Date.now() ? until : null, lastFailure: reason };
    });
  }

  /** Throws a `ModelFailure` when every model has failed. An abort of ours passes through, and counts against none. */
  async complete(request: CompletionRequest, preferred: string | null): Promise<Completion> {
    const place = (model: Model): number =>
      ((this.#trouble.get(model)?.until ?? 0) > Date.now() ? 2 : 0) + (model.name === preferred ? 0 : 1);
    const failures = new Map<Model, ModelFailure>();
    let candidates = this.models.toSorted((a, b) => place(a) - place(b));
    let giveUpAt = Number.POSITIVE_INFINITY;

    for (const delayMs of [...RETRY_DELAYS_MS, Number.POSITIVE_INFINITY]) {
      const startedAt = Date.now();
      for (const model of candidates) {
        const result = await this.#try(model, request, model !== candidates.at(-1));
        if (!(result instanceof ModelFailure)) return result;
        failures.set(model, result);
        giveUpAt = Math.min(giveUpAt, Date.now() + RETRY_BUDGET_MS);
      }
      // The next round is expected to take as long as this one did.
      const spareMs = giveUpAt - Date.now() - (Date.now() - startedAt);
      const waitFor = (model: Model): number => Math.max(delayMs, failures.get(model)?.retryAfterMs ?? 0);
      candidates = candidates.filter((model) => failures.get(model)?.kind === "passing" && waitFor(model) <= spareMs);
      if (candidates.length === 0) break;
      await pause(Math.max(...candidates.map(waitFor)), request.signal);
    }
    const all = [...failures.values()];
    const kind = all.some((failure) => failure.kind === "rejected") ? "rejected" : "broken";
    throw (
      all.find((failure) => failure.kind === "overflow") ??
      new ModelFailure(kind, all.map(({ message }) => message).join("; "), "")
    );
  }

  async #try(model: Model, request: CompletionRequest, hasSuccessor: boolean): Promise<Completion | ModelFailure> {
    const { stallMs, failoverMs } = this.#timeouts;
    try {
      const completion = await complete(model, request, hasSuccessor ? Math.min(failoverMs, stallMs) : stallMs);
      this.#trouble.delete(model);
      return completion;
    } catch (error) {
      if (!(error instanceof ModelFailure)) throw error;
      this.#log.warn({ detail: error.detail }, `A model call failed: ${error.message}`);
      if (error.kind === "passing" || error.kind === "broken") {
        this.#trouble.set(model, {
          until: Date.now() + Math.max(COOL_DOWN_MS, error.retryAfterMs),
          reason: error.message,
        });
      }
      return error;
    }
  }
}
