/** The pure rules with a clock of their own: checks fall due, run for a while, and are reported. */
import { applyResult, UNCHECKED } from "../../src/checks/alerts.ts";
import { dueAt } from "../../src/checks/due.ts";
import { NO_PROGRESS, plan } from "../../src/checks/reporting/plan.ts";
import { configSchema } from "../../src/config/schema.ts";

export const START = Date.parse("2027-01-01T00:01Z");
const TIMETABLE = { cron: "*/15 * * * *", timeZone: "UTC", startedAt: START };
const LOOK_MS = 500;

export class Simulation {
  now = START;
  /** The ids of the checks that fail if they run now. */
  down = new Set();
  /** What was reported, one list for each call. */
  calls = [];
  #progress = NO_PROGRESS;

  /** `runMs` says how long a check's next run takes. */
  constructor(checks, runMs = (_id) => 100) {
    const given = checks.map((check) => ({ kind: "disk", path: "/", ...check }));
    const parsed = configSchema.parse({ heartbeat: { checks: given } }).heartbeat.checks;
    const state = { ...UNCHECKED, changed: true };
    this.tracked = parsed.map((check) => ({ check, state, askedAt: 0, isRunning: false, dueAt: 0 }));
    this.runMs = runMs;
  }

  run(ms) {
    for (const end = this.now + ms; this.now < end; ) {
      for (const each of this.tracked) if (each.isRunning && each.result.at <= this.now) this.#finish(each);
      const { news, progress, wanted } = plan(this.tracked, this.#progress, this.now);
      this.#progress = progress;
      if (news.length > 0) this.calls.push(news.map((each) => ({ ...each, at: this.now })));
      for (const each of this.tracked) {
        if (!each.isRunning && (each.dueAt <= this.now || wanted.has(each.check.id))) this.#begin(each);
      }
      const waits = progress.heldSince !== null || progress.waits.length > 0;
      const times = this.tracked.map((each) => (each.isRunning ? each.result.at : each.dueAt));
      this.now = Math.min(end, ...times, waits ? this.now + LOOK_MS : end);
    }
    return this;
  }

  fail(...ids) {
    this.down = new Set(ids);
    return this;
  }

  /** The calls that changed some subject's state, with those changes. */
  get changes() {
    const firing = new Set();
    const isChange = ({ subject, state }) =>
      state === "firing" ? !firing.has(subject) && firing.add(subject) : firing.delete(subject);
    return this.calls.map((news) => news.filter(isChange)).filter((news) => news.length > 0);
  }

  get told() {
    return this.changes.map((news) => news.map(({ subject, state }) => `${subject} ${state}`).join(", "));
  }

  #begin(each) {
    const { id, severity } = each.check;
    const ok = !this.down.has(id);
    const times = { askedAt: this.now, asOf: this.now, at: this.now + this.runMs(id) };
    const result = { ok, summary: ok ? "up" : "down", cause: "down", severity, ...times };
    Object.assign(each, { askedAt: this.now, isRunning: true, result });
  }

  #finish(each) {
    each.state = applyResult(each.state, each.result, each.check.alertAfter);
    each.isRunning = false;
    each.dueAt = dueAt(each.check, each.state, TIMETABLE);
  }
}
