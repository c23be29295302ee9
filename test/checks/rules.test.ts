/** The pure parts, by example. */
import { describe, expect, test } from "vitest";
import { applyResult, UNCHECKED } from "../../src/checks/alerts.ts";
import { overdue } from "../../src/checks/expectations.ts";
import { current, figuresOf, NO_HISTORY, withResult } from "../../src/checks/history.ts";
import { NO_PROGRESS, plan } from "../../src/checks/reporting/plan.ts";
import { classifyAlert } from "../../src/checks/sources/alertmanager.ts";
import { configSchema } from "../../src/config/schema.ts";
import { firstTime } from "../../src/tasks/schedule-tool.ts";
import { cronSchema, cronTrigger, nextRun } from "../../src/util/cron.ts";
import { parseInput } from "../../src/util/wire.ts";

const QUARTER_MS = 15 * 60_000;
const iso = (at) => new Date(at).toISOString().slice(0, 16);

describe("alerts", () => {
  /** A result each quarter of an hour: a dot passes, a letter is a cause of failure, and a capital a critical one. */
  function newsOf(results, { alertAfter = 2, certain = false, ...settings } = {}) {
    const check = { id: "site", dependsOn: [], ...settings };
    let [state, progress] = [UNCHECKED, NO_PROGRESS];
    return [...results].flatMap((mark, index) => {
      const [at, cause] = [index * QUARTER_MS, mark.toLowerCase()];
      const result = { ok: mark === ".", cause, severity: mark === cause ? "warning" : "critical", summary: mark };
      state = applyResult(state, { ...result, certain, at, asOf: at, askedAt: at }, alertAfter);
      const next = plan([{ check, state }], progress, at);
      progress = next.progress;
      expect(plan([{ check, state }], progress, at).news).toEqual([]);
      return next.news.map((news) => ({ index, ...news }));
    });
  }
  /** For each result, the tier of the failure that it reports, "r" for a recovery, or "-". */
  function reported(results, settings = {}) {
    const marks = [...results].fill("-");
    for (const { index, state, priority } of newsOf(results, settings))
      marks[index] = state === "firing" ? priority[1] : "r";
    return marks.join("");
  }

  test.for([
    ["health says nothing", "........", "--------"],
    ["nor do single failures", ".A.A.A.A", "--------"],
    ["each confirmed failure is reported, and the recovery once", "AAAA...", "-111r--"],
    ["a warning is P2", "aaAa", "-212"],
    [
      "the third outage in a row lasts until the check is steady, after which all is as before",
      "AA.AA.AA.AA.A........AA.",
      "-1r-1r-1-11-1-------r-1r",
    ],
    ["how many failures it takes can be set", "AA.AAA", "-----1", { alertAfter: 3 }],
    ["a job's own word needs no confirming, and never flaps", "A.A.A.A.", "1r1r1r1r", { certain: true }],
  ])("%s", ([_, results, expected, settings]) => expect(reported(results, settings)).toBe(expected));

  test("the news says what to tell a chat, whatever it already knows", () => {
    const route = { chatId: "web:ops", escalate: [{ afterMs: 1, chatId: "web:boss" }] };
    const [failure, recovery] = newsOf(".AB.", route);
    expect(failure).toMatchObject({
      ...route,
      deliver: undefined,
      cause: "b",
      since: QUARTER_MS,
      text: "Check site is failing (critical): B",
      updates: {
        changed: { type: "check.changed", text: "Check site is failing in a new way (critical): B" },
        reminder: { type: "check.reminder", text: "Check site is still failing after 15m (critical): B" },
      },
    });
    expect(recovery).toMatchObject({
      type: "check.recovered",
      priority: "P2",
      text: "Check site has recovered after 30m: .",
    });
    expect(newsOf("AA.AA.AA").at(-1).text).toMatch(/It is flapping/);
  });
});

test("forty days of results leave thirty days' totals, twenty results and the last failures", () => {
  let history = NO_HISTORY;
  for (let run = 0; run < 40 * 96; run++) {
    const result = { at: run * QUARTER_MS, ok: run % 96 !== 0, latencyMs: run % 96 || 30_000 };
    history = withResult(current(history, result.at), result, true);
  }
  expect(figuresOf(history.days)).toEqual({ runs: 30 * 96, uptime: 95 / 96, latency: { meanMs: 48, maxMs: 95 } });
  expect(history.results.map(({ ok }) => ok)).toEqual([...Array(20).fill(true), ...Array(5).fill(false)]);
  expect(current(history, 0)).toEqual(NO_HISTORY);
});

describe("time", () => {
  function runs(cron, from) {
    let at = Date.parse(from);
    return [1, 2, 3].map(() => {
      at = nextRun(cron, "Europe/Paris", at);
      return iso(at);
    });
  }

  test("a daily time that the clocks skip or repeat still comes once that day", () => {
    expect(runs("30 2 * * *", "2027-03-27")).toEqual(["2027-03-27T01:30", "2027-03-28T01:00", "2027-03-29T00:30"]);
    expect(runs("30 2 * * *", "2027-10-30")).toEqual(["2027-10-30T00:30", "2027-10-31T00:30", "2027-11-01T01:30"]);
  });

  test("an interval keeps its pace through the repeated hour", () => {
    const expected = ["2027-10-31T00:30", "2027-10-31T01:00", "2027-10-31T01:30"];
    expect(runs("*/30 * * * *", "2027-10-31T00:10Z")).toEqual(expected);
  });

  test.for([
    [{ in: "90m" }, "2027-01-01T01:30"],
    [{ at: "2027-01-02T09:00" }, "2027-01-02T08:00"],
    [{ at: "2027-07-02 09:00" }, "2027-07-02T07:00"],
    [{ at: "2027-07-02T09:00-04:00" }, "2027-07-02T13:00"],
    [{ at: "2027-07-02T09:00:00+05:30" }, "2027-07-02T03:30"],
    [{ cron: "0 9 * * MON" }, "2027-01-04T08:00"],
    [{ at: "2027-02-30T09:00" }, /"at" is not valid/],
    [{ at: "2026-12-31T09:00" }, /has passed; it is now 2027-01-01 01:00 Europe\/Paris/],
    [{ in: "20" }, /"in" is not valid/],
    [{ in: "99999999999d" }, /five years/],
    [{ in: "1h", cron: "* * * * *" }, /exactly one/],
  ])("%j in Paris on New Year's Day is %s", ([when, expected]) => {
    const first = () => iso(firstTime(when, "Europe/Paris", Date.parse("2027-01-01")).nextAt);
    if (expected instanceof RegExp) expect(first).toThrow(expected);
    else expect(first()).toBe(expected);
  });

  test("a cron is only what the Inngest server reads too", () => {
    const accepted = (cron) => cronSchema.safeParse(cron).success;
    expect(["*/15 * * * *", " 0 7  1,15 jan-jun MON-FRI", "5-55/10 * * * */7"].every(accepted)).toBe(true);
    const refused = ["* * * * * *", "@daily", "0 0 L * *", "0 0 * * 7", "0 0 * * SAT-SUN", "60 * * * *", "0 0 30 2 *"];
    expect(refused.filter(accepted)).toEqual([]);
    expect(cronTrigger("0 9 * * *", "asia/kathmandu").cron).toMatch(/^TZ=Asia\/Kath?mandu /);
    expect(cronTrigger("0 9 * * *", "europe/paris")).toEqual({ cron: "TZ=Europe/Paris 0 9 * * *" });
  });

  test("the watchdog misses what is past its own cron, and the digest as the quiet hours end", () => {
    const checks = [{ id: "often" }, { id: "nightly", cron: "0 3 * * *" }].map((check) => ({
      ...check,
      kind: "disk",
      path: "/",
    }));
    const config = configSchema.parse({
      timeZone: "UTC",
      quietHours: { from: "22:00", to: "07:30" },
      heartbeat: { checks },
    });
    const at = (time) => Date.parse(`2027-01-01T${time}Z`);
    const timetable = { cron: config.heartbeat.cron, timeZone: "UTC", startedAt: at("01:01") };
    const missed = (time, heartbeat) => {
      const states = config.heartbeat.checks.map((check) => ({ check, state: UNCHECKED }));
      return overdue(config, { lastRuns: { heartbeat }, states, timetable, now: at(time) }).map(({ name }) => name);
    };
    expect(missed("01:14", undefined)).toEqual([]);
    expect(missed("01:16", undefined)).toEqual(["heartbeat", "check often"]);
    expect(missed("03:01", at("03:00"))).toEqual(["check often", "check nightly"]);
    expect(missed("07:31", at("07:30"))).toEqual(["check often", "check nightly", "digest"]);
  });
});

describe("sources", () => {
  test.for([
    ["firing", "Critical", "P1"],
    ["firing", "warning", "P2"],
    ["firing", undefined, "P2"],
    ["firing", "info", "P3"],
    ["resolved", "critical", "P2"],
  ])("an alert that is %s with severity %s is %s", ([status, severity, priority]) => {
    expect(classifyAlert({ status, labels: { severity } }).priority).toBe(priority);
  });
});

const DISK = { id: "a", kind: "disk", path: "/" };

test.for([
  [[DISK, DISK], /checks.1.id.*earlier entry/],
  [[{ id: "a", kind: "http", url: "https://me:pw@example.com" }], /checks.0.url.*authorization header/],
  [[{ id: "a", kind: "command", command: "df -h" }], /checks.0.command.*a list of a program/],
  [[{ ...DISK, cron: "61 * * * *" }], /checks.0.cron.*minute: 61/],
  [[{ ...DISK, every: "500ms" }], /checks.0.every.*at least "1s"/],
  [[{ ...DISK, every: 60 }], /checks.0.every.*a time such as/],
  [[{ ...DISK, every: "1m", cron: "* * * * *" }], /checks.0.every.*not both/],
  [[{ ...DISK, dependsOn: ["lan"] }], /checks.0.dependsOn.*no check named lan/],
  [[{ ...DISK, dependsOn: ["a"] }], /a → a/],
  [["b", "c", "b"].map((next, index) => ({ ...DISK, id: "abc"[index], dependsOn: [next] })), /each other: b → c → b/],
  [[{ ...DISK, kind: "smtp" }], /checks.0.kind.*http/],
])("the checks %j are refused", ([checks, message]) => {
  expect(() => parseInput(configSchema, { heartbeat: { checks } })).toThrow(message);
});
