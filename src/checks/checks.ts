/** Runs checks, and keeps their results. */
import { createHmac } from "node:crypto";
import type { Send } from "../engine/engine.ts";
import type { Incidents } from "../incidents/incidents.ts";
import type { Store } from "../store/store.ts";
import type { Logger } from "../telemetry/log.ts";
import { InputError } from "../util/errors.ts";
import { closest, didYouMean } from "../util/mistakes/spelling.ts";
import { clip } from "../util/text.ts";
import { pause } from "../util/time.ts";
import { applyResult, type CheckState, isAnswered, isFailing, isFlapping, type Observation } from "./alerts.ts";
import { eventTime, resultWaitMs } from "./clock.ts";
import { type Figures, figuresOf, Histories, type PastResult, withResult } from "./history.ts";
import { type ProbeNeeds, probe } from "./probe.ts";
import { Dependencies } from "./reporting/dependencies.ts";
import { carryOver } from "./reporting/format-1.ts";
import { Reporter } from "./reporting/reporter.ts";
import { Scheduler, type SchedulerSettings } from "./scheduler.ts";
import { type Check, isBuiltIn } from "./settings.ts";
import { CheckStates } from "./states.ts";

const TEXT_CHARS = 1000;
const POLL_MS = 200;

export interface CheckStatus extends Pick<Check, "id" | "kind" | "severity" | "dependsOn" | "timeoutMs"> {
  /** One of these two is null. */
  cron: string | null;
  everyMs: number | null;
  /** `new` is a job that has never pinged, and is not late yet. */
  state: "unknown" | "new" | "ok" | "failing" | "flapping";
  summary: string | null;
  /** When its last run began, and ended. */
  startedAt: number | null;
  checkedAt: number | null;
  /** How many runs in a row have failed. */
  failures: number;
  /** The failing dependencies that explain its failure. */
  follows: string[];
  /** When its open incident began. */
  alertingSince: number | null;
  mutedUntil: number | null;
  acknowledgedBy: string | null;
  /** For a deadman check. It is a credential. */
  pingUrl?: string;
}

export interface CheckDetail extends CheckStatus, Figures {
  results: PastResult[];
  days: (Figures & { date: string })[];
}

interface Needs extends ProbeNeeds {
  store: Store;
  incidents: Pick<Incidents, "report" | "adopt" | "states">;
  send: Send;
  config: SchedulerSettings;
  token: string;
  log: Logger;
}

export class Checks {
  readonly all: readonly Check[];
  readonly states: CheckStates;
  readonly scheduler: Scheduler;
  readonly #needs: Needs;
  readonly #histories: Histories;
  readonly #reporter: Reporter;

  constructor(all: readonly Check[], needs: Needs) {
    const { store, incidents, send, config, log } = needs;
    this.all = all;
    this.#needs = needs;
    this.states = new CheckStates(store, all);
    this.#histories = new Histories(store);
    this.#reporter = new Reporter(store, incidents);
    const runHere = (id: string, askedAt: number): Promise<unknown> => this.run(id, askedAt);
    this.scheduler = new Scheduler({ states: this.states, reporter: this.#reporter, send, runHere, config, log });
  }

  /** Brings the store in line with the config. Call it at start-up, before any check runs. */
  async adoptConfig(): Promise<void> {
    const { store, incidents, config, deadman, token } = this.#needs;
    await carryOver(this.all, { store, incidents, reporter: this.#reporter, notify: config.notify });
    for (const id of await this.states.gone()) {
      await Promise.all([this.#reporter.remove(id), this.#histories.remove(id), deadman.remove(id)]);
      await this.states.remove(id);
    }
    if (store.exclusive) await this.states.forgetRequests();
    const noteSettings = (check: Check): Promise<CheckState> => {
      const fingerprint = fingerprintOf(check, token);
      return this.states.update(check.id, (state) =>
        state.fingerprint === fingerprint ? state : { ...state, fingerprint, changed: true },
      );
    };
    await Promise.all(this.all.filter((check) => !isBuiltIn(check)).map(noteSettings));
  }

  named(id: string): Check {
    const check = this.all.find((check) => check.id === id);
    if (check) return check;
    const ids = this.all.map((each) => each.id);
    throw new InputError(`There is no check named ${id}.${didYouMean(closest(id, ids))}`);
  }

  /**
   * Runs a check and stores its result, unless it has run since it was asked for: requests that piled up count as one.
   * The engine is shown what this returns, so that says nothing of what the check saw.
   */
  async run(id: string, ts: number | undefined): Promise<"passed" | "failed" | "already checked"> {
    const check = this.named(id);
    const askedAt = eventTime(ts, Date.now());
    if (isAnswered(await this.states.get(id), askedAt)) return "already checked";
    // The request's time is by another clock, which may be a little ahead of ours.
    const asOf = Math.max(Date.now(), askedAt);
    const observation = await probe(check, askedAt, this.#needs);
    await this.#record(check, observation, { askedAt, asOf }, askedAt);
    return observation.ok ? "passed" : "failed";
  }

  /** Has a check run now, and waits for the result. False if none comes in time. */
  async runNow(id: string, signal: AbortSignal): Promise<boolean> {
    const { timeoutMs } = this.named(id);
    const askedAt = Date.now();
    const deadline = AbortSignal.timeout(resultWaitMs(timeoutMs));
    await this.scheduler.request([id], askedAt);
    while (!signal.aborted && !deadline.aborted) {
      await pause(POLL_MS, signal);
      if (isAnswered(await this.states.get(id), askedAt)) return true;
    }
    return false;
  }

  /** Answers a job's ping. Its success or failure is a result at once, with no need of the engine. */
  ping(request: Request): Promise<Response> {
    return this.#needs.deadman.receive(request, (check, observation) => {
      const now = Date.now();
      return this.#record(check, observation, { askedAt: now, asOf: now }, Number.POSITIVE_INFINITY);
    });
  }

  /** Does nothing if a run that began at `repeatsFrom` or later has been stored meanwhile. */
  async #record(
    check: Check,
    { ok, certain, isNew, latencyMs, ...seen }: Observation,
    times: { askedAt: number; asOf: number },
    repeatsFrom: number,
  ): Promise<void> {
    const { redact, deadman } = this.#needs;
    const tidy = (text: string): string => clip(deadman.hideKeys(redact(text)).toWellFormed(), TEXT_CHARS);
    const summary = tidy(seen.summary?.trim() || (ok ? "it passed" : "it gave no reason"));
    const cause = tidy(seen.cause ?? "failed");
    const { path, output } = seen.evidence;
    const evidence = { ...seen.evidence, path: path && tidy(path), output: output ? tidy(output) : undefined };
    const at = Date.now();

    // The history comes first, so that whoever sees the new state finds its evidence.
    const past = { startedAt: times.asOf, at, ok, summary, cause: ok ? null : cause, latencyMs: latencyMs ?? null };
    await this.#histories.update(check.id, (history) =>
      (history.results[0]?.startedAt ?? 0) >= repeatsFrom
        ? history
        : withResult(history, { ...past, evidence }, !isNew),
    );
    const result = { ok, summary, cause, severity: seen.severity ?? check.severity, certain, isNew, ...times, at };
    let before: CheckState | undefined;
    const after = await this.states.update(check.id, (state) => {
      before = state;
      return isAnswered(state, repeatsFrom) ? state : applyResult(state, result, check.alertAfter);
    });
    this.scheduler.noteResult(check, before ?? after, after);
  }

  async status(): Promise<CheckStatus[]> {
    const { incidents, config, deadman } = this.#needs;
    const [tracked, alerts] = await Promise.all([this.states.all(), incidents.states(this.all.map(({ id }) => id))]);
    const dependencies = new Dependencies(tracked);
    return tracked.map((each) => {
      const { id, kind, severity, dependsOn, timeoutMs, cron = config.heartbeat.cron, every } = each.check;
      const { last, inARow } = each.state;
      const alert = alerts.get(id);
      return {
        id,
        kind,
        severity,
        dependsOn,
        timeoutMs,
        cron: every ? null : cron,
        everyMs: every ?? null,
        state: nameOf(each.state),
        summary: last?.summary ?? null,
        startedAt: last?.asOf ?? null,
        checkedAt: last?.at ?? null,
        failures: isFailing(each.state) ? inARow.count : 0,
        follows: isFailing(each.state) ? dependencies.causesOf(each).map(({ check }) => check.id) : [],
        alertingSince: alert?.firingSince ?? null,
        mutedUntil: alert?.mutedUntil ?? null,
        acknowledgedBy: alert?.acknowledgedBy ?? null,
        ...(kind === "deadman" && { pingUrl: deadman.url(id) }),
      };
    });
  }

  /** A check's status with its history. */
  async detail(status: CheckStatus): Promise<CheckDetail> {
    const { results, days } = await this.#histories.get(status.id);
    const daily = days.map((each) => ({ date: new Date(each.day).toISOString().slice(0, 10), ...figuresOf([each]) }));
    return { ...status, ...figuresOf(days), results, days: daily };
  }
}

function nameOf(state: CheckState): CheckStatus["state"] {
  if (!state.last) return "unknown";
  if (isFlapping(state)) return "flapping";
  if (!state.last.ok) return "failing";
  return state.last.isNew ? "new" : "ok";
}

/** Keyed with the token, so that a password among the settings cannot be guessed from a copy of the store. */
function fingerprintOf(check: Check, token: string): string {
  const settings = JSON.stringify(check, (_, value) => (typeof value === "function" ? String(value) : value));
  return createHmac("sha256", token).update(`check ${settings}`).digest("hex").slice(0, 24);
}
