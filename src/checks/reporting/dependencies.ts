/** Whether a failure is a check's own, or follows from one that it depends on. Pure: no I/O and no clock. */
import { MINUTE } from "../../util/units.ts";
import { isConfirmed, isFailing, type Result } from "../alerts.ts";
import { CONFIRM_MS, type Tracked } from "../due.ts";

const LONGEST_WAIT_MS = 5 * MINUTE;

/** A confirmed failure that is not reported until more is known of what the check depends on. */
export interface Wait {
  since: number;
  /** The failure is the check's own once each dependency has passed after this time. */
  failedAt: number | null;
}

export interface Judgement {
  /** `outdated`: a dependency has recovered since the failure. `unsettled`: a dependency's result is awaited. */
  failure: "own" | "follows" | "outdated" | "unsettled";
  wait?: Wait;
  /** The checks that must run for more to be known. */
  wanted: Tracked[];
}

export class Dependencies {
  readonly #all: readonly Tracked[];
  readonly #down = new Map<Tracked, boolean>();

  constructor(all: readonly Tracked[]) {
    this.#all = all;
  }

  /** Those of its dependencies whose outage explains a failure of this check. */
  causesOf(follower: Tracked): Tracked[] {
    return this.#of(follower).filter((dependency) => this.#isDown(dependency));
  }

  /** The checks that depend on this one, directly or through others that are also `included`. */
  dependentsOf(root: Tracked, included: (dependent: Tracked) => boolean): Tracked[] {
    const found = new Set([root]);
    for (const { check } of found) {
      for (const each of this.#all) if (each.check.dependsOn.includes(check.id) && included(each)) found.add(each);
    }
    return this.#all.filter((each) => each !== root && found.has(each));
  }

  /** `last` is the follower's latest result, a confirmed failure. `earlier` is the wait of its last judgement. */
  judge(follower: Tracked, last: Result, earlier: Wait | undefined, now: number): Judgement {
    const dependencies = this.#of(follower);
    if (dependencies.length === 0) return { failure: "own", wanted: [] };
    const causes = this.causesOf(follower);
    // A cause that runs rarely may have been mended long ago, so it is run as often as its follower.
    if (causes.length > 0) return { failure: "follows", wanted: causes.filter((it) => !ranSince(it, last.askedAt)) };

    const since = earlier?.since ?? now;
    const recoveredAt = Math.max(...dependencies.map(({ state }) => state.recoveredAt));
    const isOutdated = last.asOf < recoveredAt;
    // A dependency that keeps failing and passing, without ever being confirmed, must not hide the failure for good.
    const waitedEnough = now >= since + longestWait(dependencies) && (!isOutdated || last.asOf > since);
    if (waitedEnough) return { failure: "own", wait: earlier, wanted: [] };
    if (isOutdated) {
      // What was down gets a moment to come back before it is tried again.
      const wanted = now >= recoveredAt + CONFIRM_MS ? [follower] : [];
      return { failure: "outdated", wait: { since, failedAt: null }, wanted };
    }

    const failedAt = earlier?.failedAt && earlier.failedAt > recoveredAt ? earlier.failedAt : last.at;
    // One that is failing needs no request: it is run again soon, to confirm that.
    const wanted = dependencies.filter((it) => !isFailing(it.state) && !ranSince(it, failedAt));
    const isSettled = wanted.length === 0 && !dependencies.some(({ state }) => isFailing(state));
    return { failure: isSettled ? "own" : "unsettled", wait: { since, failedAt }, wanted };
  }

  #of({ check }: Tracked): Tracked[] {
    return this.#all.filter((each) => check.dependsOn.includes(each.check.id));
  }

  /** Its failure is confirmed, or follows from one that is. */
  #isDown(each: Tracked): boolean {
    const { state } = each;
    const isDown = this.#down.get(each) ?? (isConfirmed(state) || (isFailing(state) && this.causesOf(each).length > 0));
    this.#down.set(each, isDown);
    return isDown;
  }
}

export function ranSince({ state }: Tracked, time: number): boolean {
  return state.last !== null && state.last.asOf >= time;
}

/** Long enough for the slowest dependency to confirm a failure, even if each of its runs times out. */
function longestWait(dependencies: readonly Tracked[]): number {
  const needed = dependencies.map(({ check }) => check.alertAfter * (CONFIRM_MS + check.timeoutMs));
  return Math.min(Math.max(...needed), LONGEST_WAIT_MS);
}
