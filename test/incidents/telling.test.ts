/** What each chat is told, by example and by property, on both stores. */

import fc from "fast-check";
import { pino } from "pino";
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from "vitest";
import { adoptAlerts } from "../../src/checks/sources/alertmanager.ts";
import { incidentCommands } from "../../src/incidents/commands.ts";
import { acknowledge, mute } from "../../src/incidents/incident.ts";
import { Collection } from "../../src/store/collection.ts";
import { openStore } from "../../src/store/open.ts";
import { StoreError } from "../../src/util/errors.ts";
import { hash } from "../../src/util/hash.ts";
import { startRedis } from "../support/processes.ts";
import { PROPERTY_RUNS, scratchDir, until } from "../support/util.ts";
import { found } from "../support/world.ts";
import { MINUTE, Rig } from "./rig.ts";

const HOUR = 60 * MINUTE;
const RUNS = {
  seed: Number(process.env.TEST_SEED ?? 20_260_101),
  numRuns: Math.ceil(PROPERTY_RUNS / 5),
};
const QUIET = { quietHours: { from: "11:00", to: "13:00" } };
const muteFor = (ms) => (incident, deed, now) => mute(incident, ms, deed, now);

afterEach(() => vi.useRealTimers());

function withStore(kind, suite) {
  describe.skipIf(kind === "redis" && !found.redis)(`on ${kind}`, () => {
    const dir = scratchDir();
    const open = {};
    beforeAll(async () => {
      open.redis = kind === "redis" ? await startRedis(dir.path) : undefined;
      open.store = await openStore({ dataDir: dir.path, redisUrl: open.redis?.url }, pino({ level: "silent" }));
    });
    afterAll(async () => {
      await open.store.close();
      await open.redis?.kill();
      dir.remove();
    });
    suite((settings) => new Rig(open.store, settings));
  });
}

function examples(make) {
  /** A rig whose chat has been told that "a" fails. */
  async function told(settings = {}, more = {}) {
    const rig = make(settings);
    await rig.news("a", "firing", more);
    await rig.settle();
    return rig;
  }

  test("a recovery that a new failure overtakes during a person's turn is never told", async () => {
    const rig = await told();
    await rig.say();
    await rig.think("hang");
    const ids = [await rig.news("a", "resolved"), await rig.news("a", "firing")];
    expect(await rig.settle()).toEqual(["a firing", "hi"]);
    expect(await Promise.all(ids.map(rig.fate))).toEqual(["coalesced", "duplicate"]);
  });

  test("fire, resolve and fire in quiet hours end in a true word, at once for P1 and afterwards for P2", async () => {
    const rig = make(QUIET);
    for (const state of ["firing", "resolved", "firing"]) {
      await rig.news("a", state);
      await rig.news("b", state, { priority: "P2" });
      await rig.settle();
    }
    expect(rig.texts()).toEqual(["a firing", "a resolved", "a firing"]);
    await rig.pass(HOUR);
    expect((await rig.settle()).slice(3)).toEqual(["b firing"]);
  });

  test("newer words replace those that wait, and a repeat of what was told is a duplicate", async () => {
    const rig = make();
    const ids = [await rig.news("a", "firing", { text: "91%" }), await rig.news("a", "firing", { text: "99%" })];
    await rig.settle();
    ids.push(await rig.news("a", "firing", { text: "100%" }), await rig.news("b", "resolved"));
    expect(await rig.settle()).toEqual(["99%"]);
    expect(await Promise.all(ids.map(rig.fate))).toEqual(["coalesced", "notified", "duplicate", "silent"]);
  });

  test("a redelivered event does not bring back an old state", async () => {
    const rig = await told({}, { id: "1" });
    await rig.news("a", "resolved");
    await rig.news("a", "firing", { id: "1" });
    expect(await rig.settle()).toEqual(["a firing", "a resolved"]);
  });

  test("only deliver: agent lets the agent keep a warning to itself, and then its end is not told either", async () => {
    const rig = make();
    await rig.news("a", "firing", { priority: "P2" });
    await rig.news("b", "firing", { priority: "P2", deliver: "agent" });
    await rig.think("silence");
    await rig.settle();
    for (const name of ["a", "b"]) await rig.news(name, "resolved", { deliver: "agent" });
    await rig.think("silence");
    expect(await rig.settle()).toEqual(["a firing", "a resolved"]);
  });

  test("reminders come after an hour, four hours, then daily, and stop when it is acknowledged", async () => {
    const rig = await told();
    const hours = [];
    for (let hour = 1; hour <= 60; hour++) {
      if (hour === 40) await rig.change("a", acknowledge);
      await rig.pass(HOUR);
      await rig.news("a", "firing");
      if ((await rig.settle()).length > hours.length + 1) hours.push(hour);
    }
    expect([hours, rig.texts()[1]]).toEqual([[1, 5, 29], "After 1h, still:\na firing"]);
  });

  test("a reminder that was never sent does not come back as a second alert", async () => {
    const rig = await told();
    for (const state of ["firing", "resolved", "firing"]) {
      await rig.pass(HOUR);
      await rig.news("a", state);
    }
    expect(await rig.settle()).toEqual(["a firing"]);
  });

  test("each kind of failure is told once, up to five; getting worse is told, and undoes an acknowledgement", async () => {
    const rig = make();
    for (const type of "abacdefg") {
      await rig.news("a", "firing", { type, text: type, priority: "P2" });
      await rig.settle();
    }
    await rig.change("a", acknowledge);
    await rig.news("a", "firing", { type: "a", text: "worse" });
    expect(await rig.settle()).toEqual([..."abcde", "worse"]);
    expect(rig.screens[rig.home].map(({ buttons }) => buttons?.length)).toEqual([...Array(5).fill(undefined), 3]);
  });

  test("a mute holds everything back, and what is true at its end is told then", async () => {
    const rig = make();
    for (const name of ["a", "b"]) {
      await rig.change(name, muteFor(HOUR));
      await rig.news(name, "firing");
    }
    await rig.news("b", "resolved");
    expect(await rig.settle()).toEqual([]);
    await rig.pass(HOUR);
    expect(await rig.settle()).toEqual(["a firing"]);
  });

  test("an alert goes down the escalation once a step, and whoever was told hears of the recovery", async () => {
    const rig = await told({ after: ["10m", "30m"] });
    const counts = [];
    for (const minutes of [9, 1, 5, 14, 1, 20]) {
      rig.restart();
      await rig.pass(minutes * MINUTE);
      await rig.settle();
      counts.push(rig.others.map((chatId) => rig.texts(chatId).length).join());
    }
    expect(counts).toEqual(["0,0", "1,0", "1,0", "1,0", "1,1", "1,1"]);
    await rig.news("a", "resolved");
    await rig.settle();
    expect(rig.texts(rig.others[1])).toEqual(["Nobody has acknowledged this for 30m.\na firing", "a resolved"]);
    expect([rig.texts(), rig.texts(rig.others[0])].map((texts) => texts.at(-1))).toEqual(["a resolved", "a resolved"]);
  });

  test("neither an acknowledged alert nor a warning escalates, but the next failure does", async () => {
    const rig = await told({ after: ["10m"] });
    await rig.news("b", "firing", { priority: "P2" });
    await rig.change("a", acknowledge);
    for (const [index, state] of ["resolved", "firing", "firing"].entries()) {
      await rig.pass(20 * MINUTE);
      await rig.news("a", state);
      await rig.settle();
      expect(rig.texts(rig.others[0])).toHaveLength(index < 2 ? 0 : 1);
    }
  });

  test.for(["permanent", "temporary"])(
    "a %s failure to deliver escalates at once, and is told when it can be",
    async (kind) => {
      const rig = make({ after: ["10m"] });
      await rig.news("a", "firing", { deliver: "direct" });
      for (let tries = 0; tries < 3; tries++) {
        await rig.send(kind);
        await rig.pass(1000);
      }
      await rig.send("sent", rig.others[0]);
      expect(rig.texts(rig.others[0])).toEqual([`This alert could not be delivered to ${rig.home}.\na firing`]);
      await rig.pass(2 * HOUR);
      expect(await rig.settle()).toEqual(["a firing"]);
    },
  );

  test("an alert that came with the clock a day ahead still escalates in time", async () => {
    const rig = make({ after: ["10m"] });
    await rig.pass(24 * HOUR);
    await rig.news("a", "firing");
    await rig.settle();
    await rig.pass(-24 * HOUR);
    await rig.pass(10 * MINUTE);
    await rig.settle();
    expect(rig.texts(rig.others[0])).toHaveLength(1);
  });

  test("an acknowledgement does not cover a failure that comes back hours after a recovery that nobody heard of", async () => {
    const rig = await told({ after: ["10m"] });
    await rig.change("a", acknowledge);
    await rig.news("a", "resolved");
    await rig.pass(4 * HOUR);
    await rig.news("a", "firing");
    await rig.pass(10 * MINUTE);
    await rig.settle();
    expect(rig.texts(rig.others[0])).toHaveLength(1);
  });

  test("a chat that heard of the recovery first is told when the same failure resumes", async () => {
    const rig = await told({ after: ["10m"] });
    await rig.pass(10 * MINUTE);
    await rig.settle();
    await rig.news("a", "resolved");
    await rig.send("sent", rig.others[0]);
    await rig.sweep();
    await rig.news("a", "firing");
    await rig.settle();
    expect(rig.texts(rig.others[0]).slice(1)).toEqual(["a resolved", "a firing"]);
  });

  test.for([
    [{ type: "cron.heartbeat" }, {}, ["a firing", "a resolved"]],
    [{}, { type: "test.passed", priority: undefined }, ["a firing", "a resolved"]],
    [{ priority: "P3", deliver: "direct" }, { priority: "P3" }, ["a firing", "a resolved"]],
    [{ priority: "P3" }, { priority: "P3" }, []],
  ])("a failure with %j and its recovery with %j give %j", async ([firing, resolved, expected]) => {
    const rig = await told({}, firing);
    await rig.pass(2 * MINUTE);
    await rig.news("a", "resolved", resolved);
    expect(await rig.settle()).toEqual(expected);
  });

  test("an alert that only a request for approval has quoted still gets its recovery", async () => {
    const rig = make();
    await rig.news("a", "firing");
    await rig.think("hang");
    const { generation, run } = await rig.state();
    const ticket = { chatId: rig.home, generation, runId: run.id };
    const thought = { type: "calls", text: "", calls: [{ id: "1", name: "exec", input: {} }] };
    await rig.chats.apply(rig.home, { type: "thought", ticket, step: 0, thought });
    await rig.chats.apply(rig.home, { type: "approval-request", ticket, step: 1, request: "May I?" });
    await rig.send();
    await rig.news("a", "resolved");
    expect((await rig.settle()).slice(1)).toEqual([expect.stringContaining("withdrawn my request"), "a resolved"]);
  });

  test("/ack all leaves out an alert that the chat has not been sent", async () => {
    const rig = await told();
    await rig.news("b", "firing");
    const { run } = incidentCommands(rig.store, rig.incidents, () => false).find(({ name }) => name === "ack");
    const reply = await run(["all"], { id: "m", chatId: rig.home, sender: "ann" });
    expect(reply).toMatch(new RegExp(`^Acknowledged ${rig.subject("a")}\\. `));
  });

  test("erasing its chat takes an event's words, but a chat that it was escalated to still hears of its end", async () => {
    const rig = await told({ after: ["10m"] }, { text: "PRIVATE" });
    await rig.news("b", "firing", { priority: "P2" });
    await rig.pass(10 * MINUTE);
    await rig.settle();
    await rig.incidents.erase(rig.home);
    const [a, b] = await Promise.all(["a", "b"].map((name) => rig.incidents.get(rig.subject(name))));
    expect([JSON.stringify(a).includes("PRIVATE"), b]).toEqual([false, undefined]);
    await rig.news("a", "resolved");
    await rig.settle();
    expect(rig.texts(rig.others[0]).at(-1)).toBe("a resolved");
  });

  test("an escalation that is on its way as its own chat is erased is still followed by the recovery", async () => {
    const rig = await told({ after: ["10m"] }, { text: "PRIVATE" });
    await rig.pass(10 * MINUTE);
    await rig.incidents.erase(rig.home);
    expect(JSON.stringify((await rig.incidents.get(rig.subject("a"))) ?? {})).not.toContain("PRIVATE");
    await rig.settle();
    await rig.news("a", "resolved");
    await rig.settle();
    expect(rig.texts(rig.others[0]).at(-1)).toBe("a resolved");
  });

  test("a chat that is erased as a check's recovery reaches it still hears of the next failure", async () => {
    const rig = make();
    const news = { subject: rig.subject("a"), source: "check", type: "check", priority: "P1", deliver: "direct" };
    const report = (state) => rig.incidents.report([{ ...news, state, text: state }]);
    await report("firing");
    await rig.settle();
    await report("resolved");
    await rig.send();
    await rig.incidents.erase(rig.home);
    await report("firing");
    expect(await rig.settle()).toEqual(["firing", "resolved", "firing"]);
  });

  test("a stranger's event cannot end an incident", async () => {
    const rig = await told();
    await rig.accept({ type: "t", text: "all is well", subject: rig.subject("a"), state: "resolved" }, "anonymous");
    expect(await rig.settle()).toEqual(["a firing"]);
  });

  test("a subject that is not heard of for 30 days is forgotten, and one that is repeated is not", async ({
    onTestFinished,
  }) => {
    const rig = await told();
    await rig.news("b", "firing");
    await rig.pass(20 * 24 * HOUR);
    await rig.news("b", "firing");
    await rig.pass(12 * 24 * HOUR);
    const closing = new AbortController();
    const running = rig.incidents.run(closing.signal);
    onTestFinished(() => closing.abort() ?? running);
    await until(async () => !(await rig.incidents.get(rig.subject("a"))));
    expect(await rig.incidents.get(rig.subject("b"))).toBeDefined();
  });

  test("Alertmanager's alerts carry over from format 1: the one that was told stays told, and the lost one is told", async () => {
    const rig = make();
    for (const [episode, outcome] of [
      ["told", "sent"],
      ["lost", "permanent"],
    ]) {
      const id = `e_${hash(rig.home, `alertmanager@${episode}`, "firing")}`;
      const event = { kind: "event", priority: "P1", type: "alert.firing", source: "old", deliver: "direct" };
      await rig.intake.admit({ ...event, id, chatId: rig.home, text: `${episode} fires`, at: Date.now() });
      await rig.send(outcome);
      await new Collection(rig.store, "alertmanager").set(episode, { startsAt: Date.now(), episode });
    }
    for (const _ of [1, 2]) await adoptAlerts(rig.store, rig.incidents);
    const news = { source: "alertmanager", type: "alert.firing", priority: "P1", state: "firing" };
    await rig.incidents.report(
      ["told", "lost"].map((name) => ({ ...news, subject: `alert-${name}`, text: `${name} fires` })),
    );
    expect(await rig.settle()).toEqual(["told fires", "lost fires"]);
  });
}

const pick = fc.constantFrom;
const act = (weight, what, fields = {}) => ({ weight, arbitrary: fc.record({ what: fc.constant(what), ...fields }) });
const name = pick("a", "a", "b");
const scenario = fc.record({
  quiet: fc.boolean(),
  deliver: pick(undefined, "direct"),
  actions: fc.array(
    fc.oneof(
      act(10, "flap", { name }),
      act(2, "repeat", { name }),
      act(2, "say"),
      act(8, "think", { outcome: pick("answer", "answer", "silence", "failure", "hang") }),
      act(12, "send", {
        outcome: pick("sent", "sent", "sent", "temporary", "permanent", "unrecorded", "lost"),
        chat: pick(0, 0, 0, 1),
      }),
      act(5, "pass", { ms: pick(0, 1000, 11_000, 11 * MINUTE) }),
      act(2, "pass", { ms: pick(-HOUR, 2 * HOUR) }),
      act(1, "mute", { name, ms: pick(0, 5 * MINUTE) }),
      act(1, "ack", { name }),
      act(3, "crash", { writes: fc.integer({ min: 1, max: 4 }), afterWriting: fc.boolean() }),
    ),
    { minLength: 15, maxLength: 50, size: "max" },
  ),
});

/** "a" is urgent, and "b" a warning. */
async function holds(rig, { deliver, actions }) {
  const truth = { a: "resolved", b: "resolved" };
  let failures = 0;
  const report = (name) => rig.news(name, truth[name], { deliver, ...(name === "b" && { priority: "P2" }) });
  const perform = {
    repeat: ({ name }) => report(name),
    flap({ name }) {
      truth[name] = truth[name] === "firing" ? "resolved" : "firing";
      if (name === "a" && truth.a === "firing") failures += 1;
      return report(name);
    },
    say: () => rig.say(),
    think: ({ outcome }) => rig.think(outcome),
    send: ({ outcome, chat }) => rig.send(outcome, [rig.home, ...rig.others][chat]),
    pass: ({ ms }) => rig.pass(ms),
    mute: ({ name, ms }) => rig.change(name, muteFor(ms)),
    ack: ({ name }) => rig.change(name, acknowledge),
    crash: async ({ writes, afterWriting }) => Object.assign(rig, { crash: { writes, afterWriting } }),
  };
  for (const action of actions) {
    await perform[action.what](action).catch((error) => {
      if (!(error instanceof StoreError)) throw error;
      rig.restart();
      // A source that got no 2xx sends its news again.
      return action.what === "flap" && report(action.name);
    });
  }

  rig.restart();
  for (let hour = 0; hour < 8; hour++) {
    await rig.pass(HOUR);
    await rig.settle();
  }
  await rig.pass(Date.parse("2027-01-20T15:00Z") - Date.now());
  await rig.settle();

  for (const chatId of [rig.home, rig.others[0]]) {
    for (const name of ["a", "b"]) {
      const words = (rig.screens[chatId] ?? []).flatMap(({ text, unrecorded }) =>
        text.split("\n\n").flatMap((part) => {
          const [, preface, state] = new RegExp(`^(.*\\n)?${name} (\\w+)$`).exec(part) ?? [];
          return state
            ? { state, unrecorded, isFollowUp: preface !== undefined, escalates: /^(Nobody|This)/.test(part) }
            : [];
        }),
      );
      const isOwed = chatId === rig.home && truth[name] === "firing";
      if (words.length > 0 || isOwed)
        expect(words.at(-1)?.state, `the last word on ${name} in ${chatId}`).toBe(truth[name]);
      // A word is repeated only if nobody could know whether the last one, or the one that followed it, had arrived.
      const again = words.filter(
        (word, index) => word.state === words[index - 1]?.state && !word.isFollowUp && !words[index - 1].unrecorded,
      );
      expect(again.length).toBeLessThanOrEqual(rig.lost[chatId] ?? 0);
      expect(words.filter(({ escalates, unrecorded }) => escalates && !unrecorded).length).toBeLessThanOrEqual(
        name === "a" ? failures : 0,
      );
    }
  }
}

for (const kind of ["sqlite", "redis"]) {
  withStore(kind, (make) => {
    examples(make);
    test("once things settle, each chat's last word is true, every lasting failure was told, and none twice", () =>
      fc.assert(
        fc.asyncProperty(scenario, (settings) =>
          holds(make({ after: ["10m"], ...(settings.quiet && QUIET) }), settings),
        ),
        { ...RUNS, seed: RUNS.seed + kind.length },
      ));
  });
}
