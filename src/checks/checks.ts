/** Applies the alert rules to the store. */
import type { Intake } from "../gateway/admission/intake.ts";
import { Collection } from "../store/collection.ts";
import type { Store } from "../store/store.ts";
import { InputError } from "../util/errors.ts";
import { clip } from "../util/text.ts";
import {
  type AlertState,
  applyResult,
  isAnswered,
  isFlapping,
  type Result,
  type Severity,
  UNCHECKED,
} from "./alerts.ts";
import { admitPending } from "./notices.ts";
import { type ProbeNeeds, probe } from "./probe.ts";
import type { Check } from "./settings.ts";

const SUMMARY_CHARS = 1000;

export interface CheckStatus {
  id: string;
  kind: Check["kind"];
  severity: Severity;
  cron: string;
  state: "unknown" | "ok" | "failing" | "flapping";
  summary: string | null;
  checkedAt: number | null;
  /** In a row. */
  failures: number;
  /** When the failure began that the chat has been told of, and not yet of its end. */
  alertingSince: number | null;
  mutedUntil: number | null;
  /** For a deadman check. It is a credential. */
  pingUrl?: string;
}

interface Needs extends ProbeNeeds {
  store: Store;
  intake: Intake;
  /** For the checks that have none of their own. */
  cron: string;
}

export class Checks {
  readonly all: readonly Check[];
  readonly #needs: Needs;
  readonly #states: Collection<AlertState>;

  constructor(all: readonly Check[], needs: Needs) {
    this.all = all;
    this.#needs = needs;
    this.#states = new Collection(needs.store, "checks");
  }

  named(id: string): Check {
    const check = this.all.find((check) => check.id === id);
    if (!check) throw new InputError(`There is no check named ${id}.`);
    return check;
  }

  /** Null if the check has been run since it was asked for, so that requests that piled up count as one. */
  async probe(id: string, requestedAt: number): Promise<Result | null> {
    const check = this.named(id);
    if (isAnswered((await this.#states.get(id)) ?? UNCHECKED, requestedAt)) return null;
    // The request's time is by the engine's clock, which may be ahead of ours.
    const asOf = Math.max(Date.now(), requestedAt);
    const { ok, summary, cause = "failed", severity = check.severity } = await probe(check, requestedAt, this.#needs);
    const tidy = (text: string): string => clip(this.#needs.redact(text).toWellFormed(), SUMMARY_CHARS);
    const fallback = ok ? "it passed" : "it gave no reason";
    return { ok, summary: tidy(summary?.trim() || fallback), cause: tidy(cause), severity, asOf, at: Date.now() };
  }

  /** Counts a result, once however often it is called, and says whether there is something to announce. */
  async record(id: string, requestedAt: number, result: Result): Promise<boolean> {
    const check = this.named(id);
    const { pending } = await this.#states.update(id, (state = UNCHECKED) =>
      isAnswered(state, requestedAt) ? state : applyResult(state, result, check),
    );
    return pending.length > 0;
  }

  announce(id: string): Promise<void> {
    const { chatId, deliver } = this.named(id);
    return admitPending(this.#needs.intake, this.#states, id, { chatId, deliver });
  }

  async mute(id: string, until: number): Promise<void> {
    await this.#states.update(id, (state = UNCHECKED) => ({ ...state, mutedUntil: until }));
  }

  async states(): Promise<{ check: Check; state: AlertState }[]> {
    const stored = new Map(await this.#states.entries());
    return this.all.map((check) => ({ check, state: stored.get(check.id) ?? UNCHECKED }));
  }

  async status(): Promise<CheckStatus[]> {
    return (await this.states()).map(({ check: { id, kind, severity, cron }, state }) => {
      const { last, streak, incident, mutedUntil } = state;
      return {
        id,
        kind,
        severity,
        cron: cron ?? this.#needs.cron,
        state: !last ? "unknown" : isFlapping(state) ? "flapping" : last.ok ? "ok" : "failing",
        summary: last?.summary ?? null,
        checkedAt: last?.at ?? null,
        failures: last?.ok ? 0 : streak.count,
        alertingSince: incident?.since ?? null,
        mutedUntil: mutedUntil > Date.now() ? mutedUntil : null,
        ...(kind === "deadman" && { pingUrl: this.#needs.deadman.url(id) }),
      };
    });
  }
}
