/** Each check's recent results with their evidence, and its totals for each of the last 30 days. */
import { Collection } from "../store/collection.ts";
import type { Store } from "../store/store.ts";
import { DAY } from "../util/units.ts";
import type { Evidence } from "./alerts.ts";
import { isFuture } from "./clock.ts";

export const RESULTS_KEPT = 20;
/** The latest failures are kept even when newer passes would push them out. */
const FAILURES_KEPT = 5;
const DAYS_KEPT = 30;

export interface PastResult {
  startedAt: number;
  at: number;
  ok: boolean;
  summary: string;
  /** Null for a pass. */
  cause: string | null;
  latencyMs: number | null;
  evidence: Evidence;
}

interface Totals {
  /** The start of the day, in UTC. */
  day: number;
  runs: number;
  passes: number;
  /** Of the passes that have a latency. */
  timed: number;
  totalMs: number;
  maxMs: number;
}

export interface History {
  /** Newest first. */
  results: PastResult[];
  /** Oldest first. */
  days: Totals[];
}

export interface Figures {
  runs: number;
  /** The share of runs that passed, from 0 to 1. */
  uptime: number | null;
  /** Of the runs that passed. */
  latency: { meanMs: number; maxMs: number } | null;
}

export const NO_HISTORY: History = { results: [], days: [] };

/** Without what is too old, or dated in the future. */
export function current({ results, days }: History, now: number): History {
  const from = startOfDay(now) - (DAYS_KEPT - 1) * DAY;
  const isKept = (time: number): boolean => time >= from && !isFuture(time, now);
  return { results: results.filter(({ at }) => isKept(at)), days: days.filter(({ day }) => isKept(day)) };
}

/** A result that is not `counted` is listed, but is no part of the uptime. */
export function withResult(history: History, result: PastResult, counted: boolean): History {
  const all = [result, ...history.results];
  const failures = all.filter(({ ok }) => !ok).slice(0, FAILURES_KEPT);
  const results = all.filter((each, index) => index < RESULTS_KEPT || failures.includes(each));
  if (!counted) return { ...history, results };

  const day = startOfDay(result.at);
  const ms = result.ok ? result.latencyMs : null;
  const own = { day, runs: 1, passes: Number(result.ok), timed: Number(ms !== null), totalMs: ms ?? 0, maxMs: ms ?? 0 };
  const today = sum([...history.days.filter((each) => each.day === day), own]);
  return { results, days: [...history.days.filter((each) => each.day !== day), { ...today, day }] };
}

export function figuresOf(days: readonly Totals[]): Figures {
  const { runs, passes, timed, totalMs, maxMs } = sum(days);
  const latency = timed > 0 ? { meanMs: Math.round(totalMs / timed), maxMs } : null;
  return { runs, uptime: runs > 0 ? passes / runs : null, latency };
}

function sum(days: readonly Totals[]): Omit<Totals, "day"> {
  const total = (key: keyof Totals): number => days.reduce((count, day) => count + day[key], 0);
  const maxMs = Math.max(0, ...days.map((day) => day.maxMs));
  return { runs: total("runs"), passes: total("passes"), timed: total("timed"), totalMs: total("totalMs"), maxMs };
}

function startOfDay(time: number): number {
  return Math.floor(time / DAY) * DAY;
}

export class Histories {
  readonly #records: Collection<History>;

  constructor(store: Store) {
    this.#records = new Collection(store, "check-history");
  }

  async get(id: string): Promise<History> {
    return current((await this.#records.get(id)) ?? NO_HISTORY, Date.now());
  }

  async update(id: string, change: (history: History) => History): Promise<void> {
    await this.#records.update(id, (history = NO_HISTORY) => change(current(history, Date.now())));
  }

  remove(id: string): Promise<void> {
    return this.#records.set(id, undefined);
  }
}
