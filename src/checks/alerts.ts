/** Decides from a check's results whether it counts as failing. Pure: no I/O and no clock. */
import { isFuture } from "./clock.ts";

/** A check is flapping once it has had this many outages without `STEADY_PASSES` passes in a row. */
const FLAPPING_OUTAGES = 3;
export const STEADY_PASSES = 8;

export type Severity = "critical" | "warning";

export interface Verdict {
  ok: boolean;
  /** One line for a person. */
  summary?: string;
  /** The kind of failure, such as "timeout". A new one alerts again, so keep measurements out of it. */
  cause?: string;
  /** Overrides the check's own, for this failure. */
  severity?: Severity;
}

/** What a run saw, for whoever looks into a failure. */
export interface Evidence {
  /** Of the URL, without its query. */
  path?: string;
  status?: number;
  exitCode?: number;
  /** The start of a response or of a command's output, or the end of a job's. */
  output?: string;
}

interface JobFlags {
  /** The job itself said so, and there is nothing to confirm. */
  certain?: boolean;
  /** The job has never pinged, and is not late yet. */
  isNew?: boolean;
}

/** What one run, or one ping, found. */
export interface Observation extends Verdict, JobFlags {
  evidence: Evidence;
  latencyMs?: number;
}

export interface Result extends Required<Verdict>, JobFlags {
  /** When the run was asked for. The checks of one heartbeat share it. */
  askedAt: number;
  /** When the run began. Requests that were made up to this time need no further run. */
  asOf: number;
  /** When it ended. */
  at: number;
}

export interface CheckState {
  last: Result | null;
  /** How many results there have ever been. */
  results: number;
  /** How many results in a row have passed, or failed, like the last one, and since when. */
  inARow: { count: number; since: number };
  /** The first failure of the outage. An outage begins once `alertAfter` failures have confirmed it. */
  outageSince: number | null;
  /** Outages since the check last passed `STEADY_PASSES` times in a row. */
  outages: number;
  /** When it last passed after a failure, confirmed or not. */
  recoveredAt: number;
  /** Stands for the check's settings at the last start-up. */
  fingerprint?: string;
  /** The check is new, or its settings have changed, and it has not run since. */
  changed?: boolean;
}

export const UNCHECKED: CheckState = {
  last: null,
  results: 0,
  inARow: { count: 0, since: 0 },
  outageSince: null,
  outages: 0,
  recoveredAt: 0,
};

/** The state without whatever was written while the clock was ahead. */
export function believable(state: CheckState, now: number): CheckState {
  const { last, outageSince, recoveredAt } = state;
  return {
    ...state,
    last: last && isFuture(Math.max(last.asOf, last.at), now) ? null : last,
    outageSince: outageSince !== null && isFuture(outageSince, now) ? now : outageSince,
    recoveredAt: isFuture(recoveredAt, now) ? 0 : recoveredAt,
  };
}

export function isAnswered({ last }: CheckState, askedAt: number): boolean {
  return last !== null && last.asOf >= askedAt;
}

export function isFlapping(state: CheckState): boolean {
  return state.outages >= FLAPPING_OUTAGES;
}

export function isFailing({ last }: CheckState): boolean {
  return last !== null && !last.ok;
}

/** Its last result is a failure, and part of an outage. */
export function isConfirmed(state: CheckState): boolean {
  return isFailing(state) && state.outageSince !== null;
}

export function applyResult(before: CheckState, result: Result, alertAfter: number): CheckState {
  const { count, since } = before.last?.ok === result.ok ? before.inARow : { count: 0, since: result.at };
  const inARow = { count: count + 1, since };
  const state = { ...before, last: result, results: before.results + 1, inARow, changed: false };
  if (!result.ok) {
    const begins = state.outageSince === null && (result.certain || inARow.count >= alertAfter);
    return begins ? { ...state, outageSince: since, outages: state.outages + 1 } : state;
  }
  if (isFailing(before)) state.recoveredAt = result.at;
  if (result.certain || inARow.count >= STEADY_PASSES) state.outages = 0;
  return isFlapping(state) ? state : { ...state, outageSince: null };
}
