/** The checks against a real store, with the engine and the incidents played by the test. */
import { pino } from "pino";
import { expect, onTestFinished, test, vi } from "vitest";
import { Checks } from "../../src/checks/checks.ts";
import { Deadman } from "../../src/checks/kinds/deadman.ts";
import { configSchema } from "../../src/config/schema.ts";
import { Collection } from "../../src/store/collection.ts";
import { SqliteStore } from "../../src/store/sqlite.ts";
import { scratchDir, until } from "../support/util.ts";

const HOUR = 3_600_000;
const failing = { id: "site", kind: "function", run: () => false, alertAfter: 1 };

function openStore() {
  const dir = scratchDir();
  const store = new SqliteStore(dir.path);
  onTestFinished(() => store.close().then(dir.remove));
  return store;
}

/** What one gateway process has of the checks. */
async function boot(store, given) {
  const config = configSchema.parse({ heartbeat: { cron: "0 0 29 2 *", checks: given } });
  const all = config.heartbeat.checks;
  const [reported, adopted, requested] = [[], {}, []];
  const incidents = {
    report: async (news) => void reported.push(...news),
    adopt: async (subject, earlier) => void Object.assign(adopted, { [subject]: earlier }),
    states: async () => new Map(),
  };
  const send = async (events) => requested.push(...events.map(({ data }) => data.checkId));
  const shared = { store, token: "token", redact: (text) => text };
  const deadman = new Deadman(all, { ...shared, origin: "" });
  const closing = new AbortController();
  const log = pino({ level: "silent" });
  const checks = new Checks(all, { ...shared, incidents, send, config, deadman, closing: closing.signal, log });
  await checks.adoptConfig();
  async function untilReported() {
    const loop = checks.scheduler.run(closing.signal);
    await until(() => reported.length > 0);
    closing.abort();
    await loop;
    return reported;
  }
  return { checks, incidents, adopted, requested, untilReported };
}

test("of two processes one asks for a due check, and a request counts once though both run it twice", async () => {
  const store = openStore();
  const both = [await boot(store, [failing]), await boot(store, [failing])];
  await Promise.all(both.map(({ checks }) => checks.scheduler.requestDue()));
  expect(both.flatMap(({ requested }) => requested)).toEqual(["site"]);

  const askedAt = Date.now();
  const run = () => Promise.all(both.map(({ checks }) => checks.run("site", askedAt)));
  await run();
  expect(await run()).toEqual(["already checked", "already checked"]);
  const [{ checks }] = both;
  expect(await checks.detail((await checks.status())[0])).toMatchObject({ failures: 1, runs: 1 });
});

test("only a new or changed check is due at start-up, and its settings are not stored", async () => {
  const store = openStore();
  async function dueWith(password) {
    const { checks } = await boot(store, [failing, { ...failing, id: "other", run: new Function(`"${password}"`) }]);
    const due = await checks.scheduler.requestDue();
    for (const id of due) await checks.run(id, Date.now() + 1000);
    return due;
  }
  expect([await dueWith("hush"), await dueWith("hush"), await dueWith("shh")]).toEqual([
    ["site", "other"],
    [],
    ["other"],
  ]);
  expect(JSON.stringify(await store.records("checks"))).not.toContain("shh");
});

test("a result that a crash left unreported is reported by the next process, as is one that was refused", async () => {
  const store = openStore();
  await (await boot(store, [failing])).checks.run("site", Date.now());
  const refused = await boot(store, [failing]);
  const { report } = refused.incidents;
  refused.incidents.report = (news) => report(news).then(() => Promise.reject(new Error("crash")));
  const [first] = await refused.untilReported();
  expect(first).toMatchObject({ subject: "site", source: "check", state: "firing", type: "check.failed" });

  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 3000 });
  onTestFinished(() => void vi.useRealTimers());
  expect(await (await boot(store, [failing])).untilReported()).toEqual([first]);
});

test("a check that is removed loses its records, and its alert is closed; put back, its news is still in order", async () => {
  const store = openStore();
  async function failOnce() {
    const process = await boot(store, [failing]);
    await process.checks.run("site", Date.now());
    return (await process.untilReported())[0];
  }
  const alert = await failOnce();
  const [closed] = await (await boot(store, [])).untilReported();
  expect(closed).toMatchObject({ subject: "site", state: "resolved", text: expect.stringContaining("removed") });
  expect([await store.records("checks"), await store.records("check-history")]).toEqual([[], []]);
  expect(closed.order).toBeGreaterThan(alert.order);
  expect((await failOnce()).order).toBeGreaterThan(closed.order);
});

test("an event's time a day ahead does not make later requests look answered", async () => {
  const { checks } = await boot(openStore(), [failing]);
  await checks.run("site", Date.now() + 24 * HOUR);
  expect((await checks.status())[0].startedAt).toBeLessThanOrEqual(Date.now());
  expect(await checks.run("site", Date.now() + 1)).toBe("failed");
});

const at = Date.now() - 60_000;
const incident = { since: at - HOUR, causes: ["503", "timeout"], severity: "critical", toldAt: at, reminders: 1 };
const old = (more, ...types) => ({
  last: { ok: more.incident === null, summary: "no answer", cause: "timeout", severity: "critical", asOf: at, at },
  streak: { count: 2, since: at - HOUR },
  incident,
  incidents: 1,
  mutedUntil: 0,
  pending: types.map((type, id) => ({ id: String(id), type: `check.${type}`, priority: "P1", text: `it ${type}` })),
  ...more,
});
const firing = expect.objectContaining({ state: "firing", priority: "P1", cause: "timeout", since: at - HOUR });
const told = { at, causes: ["503", "timeout"], reminders: 1 };

test.for([
  ["a failure that was told", old({}), { news: firing, told }],
  ["an alert that was not", old({}, "failed"), { news: firing }],
  ["a new cause that was not", old({}, "changed"), { news: firing, told: { ...told, causes: ["503"] } }],
  ["a reminder that was not", old({}, "reminder"), { news: firing, told: { ...told, at: at - HOUR, reminders: 0 } }],
  [
    "a recovery that was not",
    old({ incident: null }, "recovered"),
    { news: expect.objectContaining({ state: "resolved", text: "it recovered" }), told: expect.anything() },
  ],
  ["an outage that ended untold", old({ incident: null }, "failed", "recovered"), undefined],
  ["a mute", old({ incident: null, mutedUntil: at + HOUR }), { news: null, mutedUntil: at + HOUR }],
  ["a healthy check", old({ incident: null }), undefined],
])("format 1's record of %s is carried over once", async ([_, record, earlier]) => {
  const store = openStore();
  await new Collection(store, "checks").set("site", record);
  const { adopted, checks } = await boot(store, [failing]);
  expect(adopted.site).toEqual(earlier);
  expect((await checks.status())[0].state).toBe(record.last.ok ? "ok" : "failing");
  expect((await boot(store, [failing])).adopted).toEqual({});
});

test("a failure that format 1 told of gets its recovery", async () => {
  const store = openStore();
  await new Collection(store, "checks").set("site", old({}));
  const process = await boot(store, [{ ...failing, run: () => true }]);
  await process.checks.run("site", Date.now());
  expect(await process.untilReported()).toMatchObject([{ text: "Check site has recovered after 1h: it passed" }]);
});

test.for([
  ["a stall that was told", at, [], "firing", true],
  ["one that was not", at, ["stalled"], "firing", false],
  ["an end that was not", null, ["resumed"], "resolved", true],
])("format 1's watchdog record of %s is carried over once", async ([_, since, types, state, wasTold]) => {
  const store = openStore();
  const pending = types.map((type) => ({ id: type, type: `watchdog.${type}`, text: type }));
  await new Collection(store, "watchdog").set("usher.watchdog", { since, pending });
  const earlier = (await boot(store, [])).adopted["usher.watchdog"];
  expect([earlier.news.state, "told" in earlier]).toEqual([state, wasTold]);
  expect((await boot(store, [])).adopted).toEqual({});
});
