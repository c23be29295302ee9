/** Compares the checks' states with what has been reported, and says what to report now. Pure: no I/O and no clock. */
import type { News } from "../../incidents/news.ts";
import { SECOND } from "../../util/units.ts";
import { isConfirmed, isFailing, isFlapping, type Result, type Severity } from "../alerts.ts";
import { isFuture } from "../clock.ts";
import type { Tracked } from "../due.ts";
import { Dependencies, ranSince, type Wait } from "./dependencies.ts";
import { failureNews, recoveryNews } from "./wording.ts";

/** The longest that news waits for the rest of its heartbeat. */
const LONGEST_HOLD_MS = 5 * SECOND;
/** Checks that were asked for this close together are one heartbeat. */
const TOGETHER_MS = SECOND;

/** The last that was reported of a check that fails. */
export interface Firing {
  since: number;
  /** The check's count of results then. */
  results: number;
  /** Its own severity and cause. */
  kind: string;
  /** The highest of its own and its followers'. */
  severity: Severity;
}

/** What one plan leaves for the next. */
export interface Progress {
  firing: [id: string, Firing][];
  waits: [id: string, Wait][];
  /** Set while news waits for the rest of its heartbeat. */
  heldSince: number | null;
}

export const NO_PROGRESS: Progress = { firing: [], waits: [], heldSince: null };

export interface Plan {
  news: News[];
  progress: Progress;
  /** The checks to run now, though they are not due. */
  wanted: Set<string>;
}

export function kindOf({ severity, cause }: Pick<Result, "severity" | "cause">): string {
  return `${severity} ${cause}`;
}

export function plan(all: readonly Tracked[], before: Progress, now: number): Plan {
  const dependencies = new Dependencies(all);
  const reported = new Map(before.firing);
  const earlierWaits = new Map(before.waits.filter(([, { since, failedAt }]) => !isFuture(failedAt ?? since, now)));
  const firing = new Map(reported);
  const waits = new Map<string, Wait>();
  const wanted = new Set<string>();
  const ready: { news: News; askedAt: number; awaitsDependents: boolean }[] = [];
  /** When each check whose result, or whose judgement, is still to come was asked for. */
  const toCome = all.filter(({ isRunning }) => isRunning).map(({ askedAt }) => askedAt);

  for (const each of all) {
    const { check, state } = each;
    const { last, outageSince } = state;
    const told = reported.get(check.id);
    if (!last) continue;
    if (last.ok) {
      if (!told || outageSince !== null) continue;
      const news = recoveryNews(check, last.summary, told.since, state.inARow.since);
      ready.push({ news, askedAt: last.askedAt, awaitsDependents: false });
      firing.delete(check.id);
      continue;
    }

    const untried = told ? [] : untriedDependents(each, dependencies);
    for (const dependent of untried) wanted.add(dependent.check.id);
    if (!isConfirmed(state)) continue;

    const followers = dependencies
      .dependentsOf(each, (dependent) => isFailing(dependent.state))
      .filter((follower) => !reported.has(follower.check.id));
    const severity = [each, ...followers].some((it) => it.state.last?.severity === "critical") ? "critical" : "warning";
    const isWorse = severity === "critical" && told?.severity === "warning";
    if (told?.results === state.results && !isWorse) continue;

    // More of a failure that has been reported is the check's own, whatever else has failed since.
    if (told?.kind !== kindOf(last)) {
      const judgement = dependencies.judge(each, last, earlierWaits.get(check.id), now);
      for (const other of judgement.wanted) wanted.add(other.check.id);
      if (judgement.wait) waits.set(check.id, judgement.wait);
      if (judgement.failure === "unsettled") toCome.push(last.askedAt);
      if (judgement.failure !== "own") continue;
    }
    const since = outageSince ?? last.at;
    const outage = {
      since,
      severity,
      flapping: isFlapping(state),
      followers: followers.map((it) => it.check.id),
    } as const;
    const urgent = followers.find((it) => it.state.last?.severity === "critical" && it.check.escalate?.length);
    const escalate = check.escalate?.length ? check.escalate : (urgent?.check.escalate ?? check.escalate);
    ready.push({
      news: failureNews({ ...check, escalate }, last, outage),
      askedAt: last.askedAt,
      awaitsDependents: untried.length > 0,
    });
    firing.set(check.id, { since, results: state.results, kind: kindOf(last), severity });
  }

  const heldSince = before.heldSince === null || isFuture(before.heldSince, now) ? now : before.heldSince;
  const isIncomplete = ready.some(
    ({ askedAt, awaitsDependents }) => awaitsDependents || toCome.some((at) => Math.abs(at - askedAt) <= TOGETHER_MS),
  );
  if (isIncomplete && now < heldSince + LONGEST_HOLD_MS) {
    return { news: [], progress: { firing: before.firing, waits: [...waits], heldSince }, wanted };
  }
  const news = ready.map((item) => item.news);
  for (const { subject } of news) waits.delete(subject);
  return { news, progress: { firing: [...firing], waits: [...waits], heldSince: null }, wanted };
}

/**
 * The dependents that have not run since this check began to fail. They are run now, so that its alert can name those
 * that it takes down. Agent checks are left alone, since each run costs a model call.
 */
function untriedDependents(failing: Tracked, dependencies: Dependencies): Tracked[] {
  const { since } = failing.state.inARow;
  return dependencies
    .dependentsOf(failing, () => true)
    .filter((each) => each.check.kind !== "agent" && !isFailing(each.state) && !ranSince(each, since));
}
