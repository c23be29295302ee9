/** Leadership between processes, each of which is a connection of its own to a real Redis. */
import { once } from "node:events";
import { pino } from "pino";
import { afterAll, beforeAll, describe, expect, inject, test } from "vitest";
import { leadership } from "../../src/store/leader.ts";
import { openStore } from "../../src/store/open.ts";
import { startRedis } from "../support/processes.ts";
import { gate, scratchDir, until } from "../support/util.ts";

describe.skipIf(!inject("found").redis).concurrent("a role", () => {
  const dir = scratchDir();
  let redis;
  beforeAll(async () => {
    redis = await startRedis(dir.path);
  });
  afterAll(async () => {
    await redis?.kill();
    dir.remove();
  });

  /** `working` holds the roles whose work runs now. A role's work ends only once `stopped[role]` has. */
  async function candidate({ onTestFinished }, roles, { leaseMs = 2000, stopped = {} } = {}) {
    const store = await openStore({ dataDir: dir.path, redisUrl: redis.url }, pino({ level: "silent" }));
    const [closing, working, terms] = [new AbortController(), new Set(), []];
    const whileLeader = leadership(store, leaseMs, closing.signal);
    const work = (role) => async (signal) => {
      working.add(role);
      terms.push(role);
      await once(signal, "abort");
      await stopped[role];
      working.delete(role);
    };
    const done = Promise.all(roles.map((role) => whileLeader(role, work(role))));
    onTestFinished(() => closing.abort() ?? store.close());
    return { store, working, terms, stop: () => closing.abort() ?? done };
  }

  test("passes on when its holder loses the store, and only after the holder has stopped", async (context) => {
    const first = await candidate(context, ["a", "b"]);
    await until(() => first.working.size === 2);
    const second = await candidate(context, ["a", "b", "c"]);
    await until(() => second.working.has("c"));
    expect([...second.working]).toEqual(["c"]);

    await first.store.close();
    await until(() => second.working.size > 1);
    expect([...first.working]).toEqual([]);
    await until(() => second.working.size === 3);
  });

  test("is given up at shutdown, with no wait for the lease", async (context) => {
    const first = await candidate(context, ["d"], { leaseMs: 600_000 });
    await until(() => first.working.has("d"));
    const second = await candidate(context, ["d", "e"]);
    await until(() => second.working.has("e"));
    await first.stop();
    await until(() => second.working.has("d"));
    expect(first.terms).toEqual(["d"]);
  });

  test("whose work is slow to stop holds up no other, and is never run twice at once", async (context) => {
    const slow = gate();
    const only = await candidate(context, ["slow", "quick"], { stopped: { slow: slow.opened } });
    await until(() => only.working.size === 2);
    const { leases } = only.store;
    const { renew, begin } = leases;
    leases.renew = leases.begin = () => Promise.reject(new Error("The store is down."));
    await until(() => !only.working.has("quick"));
    Object.assign(leases, { renew, begin });

    await until(() => only.working.has("quick"));
    expect(only.terms).toEqual(["slow", "quick", "quick"]);
    slow.open();
    await until(() => only.terms.length === 4);
    expect(only.terms.at(-1)).toBe("slow");
  });
});
