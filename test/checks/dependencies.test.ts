/** What is reported, and when, of checks that fail together. */
import { expect, test } from "vitest";
import { Simulation, START } from "./simulation.ts";

const [SECOND, MINUTE, HOUR] = [1000, 60_000, 3_600_000];
const network = (more = {}) => ({ id: "network", every: "1m", ...more });
const api = (more = {}) => ({ id: "api", every: "1m", dependsOn: ["network"], ...more });
/** After the runs at start-up. */
const healthy = (checks, runMs = undefined) => new Simulation(checks, runMs).run(50 * SECOND);

test("a healthy day reports nothing, and runs each check as often as it says", () => {
  const day = new Simulation([network(), api({ every: undefined })]).run(24 * HOUR);
  expect(day.calls).toEqual([]);
  expect(day.tracked.map(({ state }) => state.results)).toEqual([24 * 60, 1 + 24 * 4]);
});

test("a first failure is confirmed within a minute, and one that passes meanwhile is never reported", () => {
  const site = [{ id: "site" }];
  expect(new Simulation(site).fail("site").run(MINUTE).told).toEqual(["site firing"]);
  expect(new Simulation(site).fail("site").run(SECOND).fail().run(HOUR).told).toEqual([]);
});

test("the alert names followers that were not due, and has their priority", () => {
  const slow = { every: "1h", severity: "critical" };
  const world = healthy([network(), api(slow), { ...api(slow), id: "shop", dependsOn: ["api"] }, api({ id: "lan" })]);
  world.fail("network", "api", "shop").run(5 * MINUTE);
  expect(world.changes).toMatchObject([
    [
      {
        subject: "network",
        priority: "P1",
        text: "Check network is failing (critical): down\nThese depend on it and fail too: api, shop.",
      },
    ],
  ]);
});

test("a follower that fails first has its dependency run, and waits for that to be confirmed", () => {
  const world = healthy([network({ every: "1d", alertAfter: 4 }), api({ alertAfter: 1 })]);
  expect(world.fail("network", "api").run(5 * MINUTE).told).toEqual(["network firing"]);
});

test("a failure is the check's own once its dependency has passed since", () => {
  const world = healthy([network({ every: "1d" }), api({ alertAfter: 1 })]);
  expect(world.fail("api").run(11 * SECOND).told).toEqual(["api firing"]);
  expect(world.tracked[0].state.results).toBe(2);
});

test("a blip of the dependency excuses the failures that it caused", () => {
  const world = healthy([network(), api({ alertAfter: 1 })]);
  world.fail("network", "api").run(15 * SECOND);
  expect(world.tracked[1].state.outageSince).not.toBe(null);
  expect(world.fail().run(HOUR).told).toEqual([]);
});

test("a follower that outlasts the outage alerts on a newer failure, however rarely it runs", () => {
  const world = healthy([network(), api({ every: "1d" })]);
  world.fail("network", "api").run(5 * MINUTE);
  world.fail("api").run(2 * MINUTE);
  expect(world.told).toEqual(["network firing", "network resolved", "api firing"]);
  expect(world.tracked[1].state.last.asOf).toBeGreaterThan(world.changes[1][0].at);
});

test("a check that was reported before its dependency failed gets its own recovery, in the same call", () => {
  const world = healthy([network(), api()]);
  for (const down of [["api"], ["api", "network"], []]) world.fail(...down).run(5 * MINUTE);
  expect(world.told).toEqual(["api firing", "network firing", "network resolved, api resolved"]);
});

test("a dependency that is never confirmed holds its follower up for five minutes at most", () => {
  const world = healthy([network({ alertAfter: 99 }), api({ alertAfter: 1 })]).fail("network", "api");
  expect(world.run(5 * MINUTE).told).toEqual([]);
  expect(world.run(15 * SECOND).told).toEqual(["api firing"]);
});

test("one heartbeat's failures are one call, and a hanging check holds it up for five seconds", () => {
  const runMs = { a: 100, b: 3000, c: 30_000 };
  const checks = Object.keys(runMs).map((id) => ({ id, alertAfter: 1 }));
  const world = new Simulation(checks, (id) => runMs[id]).fail("a", "b", "c").run(MINUTE);
  expect(world.told).toEqual(["a firing, b firing", "c firing"]);
  expect(world.changes[0][0].at - START).toBeLessThan(6 * SECOND);
});

test("in random graphs with random timing, an outage is one alert and one recovery, and hides no other", () => {
  for (let seed = 1; seed <= 150; seed++) {
    let value = seed * 7919;
    const below = (count) => {
      value = (value * 48_271) % 2_147_483_647;
      return value % count;
    };
    const pick = (list) => list[below(list.length)];
    const checks = Array.from({ length: 2 + below(7) }, (_, index) => ({
      id: `c${index}`,
      every: pick(["10s", "45s", "1m", "7m"]),
      alertAfter: 1 + below(4),
      severity: pick(["warning", "warning", "critical"]),
      dependsOn: index === 0 ? [] : [`c${below(index)}`, `c${below(index)}`],
    }));
    const root = pick(checks);
    const hit = [root];
    for (const check of checks) if (hit.some(({ id }) => check.dependsOn.includes(id))) hit.push(check);
    // In half of the cases one of them stays broken afterwards.
    const broken = hit.length > 1 && below(2) === 0 ? [pick(hit.slice(1)).id] : [];
    const slowest = pick([200, 4000, 30_000]);
    const shuffled = checks.map((check) => [below(100), check]).sort(([a], [b]) => a - b);
    const world = new Simulation(
      shuffled.map(([, check]) => check),
      () => 1 + below(slowest),
    );

    world.run(MINUTE + below(7 * MINUTE));
    world.fail(...hit.map(({ id }) => id)).run(15 * MINUTE);
    const [alert] = world.calls.at(-1);
    world.fail(...broken).run(15 * MINUTE);
    const told = world.changes.flat().map(({ subject, state }) => `${subject} ${state}`);

    expect({
      seed,
      told: told.sort(),
      named: (/fail too: (.*)\./.exec(alert.text)?.[1].split(", ") ?? []).sort(),
      priority: alert.priority,
    }).toEqual({
      seed,
      told: [`${root.id} firing`, `${root.id} resolved`, ...broken.map((id) => `${id} firing`)].sort(),
      named: hit.slice(1).map(({ id }) => id),
      priority: hit.some(({ severity }) => severity === "critical") ? "P1" : "P2",
    });
  }
});
