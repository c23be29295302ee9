/** The pure parts, by example. */
import { describe, expect, test } from "vitest";
import { applyResult, UNCHECKED } from "../../src/checks/alerts.ts";
import { overdue } from "../../src/checks/expectations.ts";
import { classifyAlert } from "../../src/checks/sources/alertmanager.ts";
import { classifyDelivery } from "../../src/checks/sources/github.ts";
import { configSchema } from "../../src/config/schema.ts";
import { firstTime } from "../../src/tasks/schedule-tool.ts";
import { cronSchema, cronTrigger, nextRun } from "../../src/util/cron.ts";
import { parseInput } from "../../src/util/wire.ts";

const QUARTER_MS = 15 * 60_000;
const iso = (at) => new Date(at).toISOString().slice(0, 16);

describe("alerts", () => {
  /** A result each quarter of an hour: a dot passes, a letter is a cause of failure, and a capital a critical one. */
  function told(results, { alertAfter = 2, mutedFor = 0 } = {}) {
    let state = { ...UNCHECKED, mutedUntil: mutedFor * QUARTER_MS };
    for (const [index, mark] of [...results].entries()) {
      const [at, cause] = [index * QUARTER_MS, mark.toLowerCase()];
      const result = { ok: mark === ".", cause, severity: mark === cause ? "warning" : "critical", summary: mark };
      state = applyResult(state, { ...result, at, asOf: at }, { id: "site", alertAfter });
    }
    return state.pending.map(({ id, type, priority }) => `${id / QUARTER_MS} ${type.slice(6)} ${priority}`);
  }

  test.for([
    ["health says nothing", "........", []],
    ["nor do single failures", ".A.A.A.A", []],
    ["an outage is one alert and one recovery", "AAAA...", ["1 failed P1", "4 recovered P2"]],
    ["a warning is P2", "aa", ["1 failed P2"]],
    ["each kind of failure is told once", "AABABA", ["1 failed P1", "2 changed P1"]],
    ["getting worse is told, getting less bad is not", "aaAaA", ["1 failed P2", "2 changed P1"]],
    ["ever new causes fall silent", "aabcdefgh", ["1 failed P2", ...[2, 3, 4, 5].map((n) => `${n} changed P2`)]],
    [
      "reminders come after an hour, four hours, then daily",
      "A".repeat(220),
      ["1 failed P1", ...[5, 21, 117, 213].map((n) => `${n} reminder P1`)],
    ],
    [
      "the third outage in a row lasts until the check is steady, after which all is as before",
      "AA.AA.AA.AA.A........AA.",
      ["1 failed P1", "2 recovered P2", "4 failed P1", "5 recovered P2", "7 failed P1", "20 recovered P2"].concat([
        "22 failed P1",
        "23 recovered P2",
      ]),
    ],
  ])("%s", ([_, results, notices]) => expect(told(results)).toEqual(notices));

  test("how many failures it takes can be set", () => {
    expect(told("A", { alertAfter: 1 })).toEqual(["0 failed P1"]);
    expect(told("AA.AAA", { alertAfter: 3 })).toEqual(["5 failed P1"]);
  });

  test("a muted outage is told only if it outlasts the mute", () => {
    expect(told("AAA...", { mutedFor: 4 })).toEqual([]);
    expect(told("AAAAA", { mutedFor: 4 })).toEqual(["4 failed P1"]);
  });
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
    const missed = (time, heartbeat) => {
      const states = config.heartbeat.checks.map((check) => ({ check, state: UNCHECKED }));
      return overdue(config, { lastRuns: { heartbeat }, states, startedAt: at("01:01"), now: at(time) }).map(
        ({ name }) => name,
      );
    };
    expect(missed("01:14", undefined)).toEqual([]);
    expect(missed("01:16", undefined)).toEqual(["heartbeat", "check often"]);
    expect(missed("03:01", at("03:00"))).toEqual(["check often", "check nightly"]);
    expect(missed("07:31", at("07:30"))).toEqual(["check often", "check nightly", "digest"]);
  });
});

describe("sources", () => {
  const run = (conclusion, more = {}) => ({ name: "CI", conclusion, head_branch: "main", ...more });

  test.for([
    ["workflow_run", { action: "completed", workflow_run: run("failure") }, "ci.failed P1"],
    ["workflow_run", { action: "completed", workflow_run: run("timed_out") }, "ci.failed P1"],
    ["workflow_run", { action: "completed", workflow_run: run("cancelled") }, "github.workflow_run.completed P3"],
    ["check_run", { action: "completed", check_run: run("failure", { app: { slug: "other" } }) }, "ci.failed P1"],
    ["check_run", { action: "rerequested", check_run: run("failure") }, "github.check_run.rerequested P3"],
    [
      "check_run",
      { action: "completed", check_run: run("failure", { app: { slug: "github-actions" } }) },
      "github.check_run.completed P3",
    ],
    ["deployment_status", { deployment_status: { state: "error" } }, "deploy.failed P1"],
    ["deployment_status", { deployment_status: { state: "success" } }, "deploy.succeeded P2"],
    ["deployment_status", { deployment_status: { state: "pending" } }, "github.deployment_status P3"],
    ["constructor", { action: "completed", repository: 5 }, "github.constructor.completed P3"],
  ])("GitHub's %s %j is %s", ([name, payload, expected]) => {
    const { type, priority } = classifyDelivery(name, payload);
    expect(`${type} ${priority}`).toBe(expected);
  });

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
  [[{ ...DISK, kind: "smtp" }], /checks.0.kind.*http/],
])("the checks %j are refused", ([checks, message]) => {
  expect(() => parseInput(configSchema, { heartbeat: { checks } })).toThrow(message);
});
