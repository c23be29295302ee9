import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { NonRetriableError } from "inngest";
import { pino } from "pino";
import { expect, onTestFinished, test, vi } from "vitest";
import { EmbeddedEngine } from "../../src/engine/embedded/index.ts";
import { gate, until } from "../support/util.ts";

async function start(options, handler) {
  const engine = new EmbeddedEngine("test", pino({ level: "silent" }));
  await engine.start([
    engine.client.createFunction({ id: "f", triggers: [{ event: "go" }], retries: 1, ...options }, handler),
  ]);
  return (id, data = {}) => engine.client.send({ name: "go", id, data });
}

test.each([
  { debounce: { period: "1s" } },
  { throttle: { limit: 1, period: "1s" } },
  { concurrency: 5 },
  { idempotency: "event.id" },
])("the embedded runner refuses %j at start-up", async (options) => {
  await expect(start(options, () => {})).rejects.toThrow(new RegExp(`cannot run usher-f.*${Object.keys(options)[0]}`));
});

test("the same event sent twice runs once, and only a strictly newer one cancels", async () => {
  const finished = [];
  const hold = gate();
  const options = {
    cancelOn: [{ event: "go", if: "async.data.key == event.data.key && async.data.n > event.data.n" }],
  };
  const send = await start(options, async ({ event, step }) => {
    await step.run("first", () => hold.opened);
    await step.run("second", () => finished.push(event.id));
  });
  await send("repeated", { key: "a", n: 1 });
  await send("repeated", { key: "a", n: 1 });
  await send("older", { key: "b", n: 1 });
  await send("newer", { key: "b", n: 2 });
  await send("unnumbered", { key: "b" });
  hold.open();
  await until(() => finished.includes("unnumbered"));
  expect(finished).toEqual(["repeated", "newer", "unnumbered"]);
});

test("steps with one concurrency key run one at a time, and other keys go by", async () => {
  const started = [];
  const hold = gate();
  const send = await start({ concurrency: [{ key: "event.data.key", limit: 1 }] }, ({ event, step }) =>
    step.run("only", () => started.push(event.id) && hold.opened),
  );
  for (const id of ["a1", "a2", "b1"]) await send(id, { key: id[0] });
  await until(() => started.includes("b1"));
  expect(started).toEqual(["a1", "b1"]);
  hold.open();
  await until(() => started.includes("a2"));
});

test("a failing step is retried as often as its function says, unless it asks not to be", async () => {
  const attempts = { plain: 0, final: 0 };
  const caught = [];
  const send = await start({}, async ({ event, step }) => {
    const fail = () => {
      attempts[event.id] += 1;
      throw event.id === "final" ? new NonRetriableError("no") : new Error("no");
    };
    await step.run("fail", fail).catch(() => caught.push(event.id));
  });
  await Promise.all([send("plain"), send("final")]);
  await until(() => caught.length === 2);
  expect(attempts).toEqual({ plain: 2, final: 1 });
});

test("a run that was started by another does not keep that one in memory", async () => {
  const [runs, hold] = [[], gate()];
  const send = await start({}, async ({ event, step }) => {
    runs.push(new WeakRef(event));
    await step.run("next", () => (runs.length < 10 ? send(`run ${runs.length}`) : hold.opened));
  });
  await send("first");
  await until(() => runs.length === 10);
  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("gc");
  await until(() => collect() ?? runs.slice(0, -1).every((run) => run.deref() === undefined));
  expect(runs.at(-1).deref().id).toBe("run 9");
  hold.open();
});

test("a cron trigger fires by the clock of its own time zone, with the minute that was due as its time", async () => {
  const nineInTokyo = Date.parse("2027-03-01T00:00:00Z");
  const fired = [];
  const triggers = ["Europe/Paris", "Asia/Tokyo"].map((zone) => ({ cron: `TZ=${zone} 0 9 * * *` }));
  vi.useFakeTimers({ now: nineInTokyo - 3_600_000, toFake: ["Date", "setTimeout", "clearTimeout"] });
  onTestFinished(() => void vi.useRealTimers());
  await start({ triggers }, ({ event }) => fired.push([event.data.cron, event.ts]));
  await vi.advanceTimersByTimeAsync(2 * 3_600_000);
  vi.useRealTimers();
  await until(() => fired.length > 0);
  expect(fired).toEqual([["TZ=Asia/Tokyo 0 9 * * *", nineInTokyo]]);
});
