/** A gateway with nothing to do asks little of Redis and Inngest, and still notices what goes wrong. */
import { Redis } from "ioredis";
import { describe, expect, test } from "vitest";
import { UNCHECKED } from "../../src/checks/alerts.ts";
import { DISTANT_CRON, seed, statusOf } from "../checks/support.ts";
import { echo } from "../support/chat.ts";
import { never, until } from "../support/util.ts";
import { found, withWorld } from "../support/world.ts";

const QUIET = { timeZone: "UTC", heartbeat: { cron: DISTANT_CRON }, routing: { queue: { batchMs: 0 } } };

describe.concurrent("an idle gateway", () => {
  test.skipIf(!found.redis)("that polls Telegram sends Redis at most two commands a second", () =>
    withWorld({ store: "redis", config: QUIET, env: { TELEGRAM_WEBHOOK_SECRET: undefined } }, async (world) => {
      const client = new Redis(world.redis.url, { lazyConnect: true, protocol: 2 });
      const monitor = await client.monitor();
      const seen = [];
      monitor.on("monitor", (time, [name]) => seen.push({ at: Number(time), name }));
      // The renewals of its lease mark out the span.
      const renewals = () => seen.filter(({ name }) => name === "pexpire");
      await until(() => renewals().length >= 5).finally(() => monitor.disconnect());
      const [, from, , , to] = renewals();
      expect((seen.indexOf(to) - seen.indexOf(from)) / (to.at - from.at)).toBeLessThanOrEqual(2);
    }),
  );

  test.skipIf(!found.redis)("takes over the turn of a process that was killed, though every signal was lost", () =>
    withWorld({ store: "redis", config: { ...QUIET, leaseMs: 2000 } }, async (world) => {
      await world.addGateway();
      const client = new Redis(world.redis.url);
      await client.acl("SETUSER", "default", "-publish").finally(() => client.disconnect());
      const chat = world.chat({ model: (call) => (chat.calls.length === 1 ? never : echo(call)) });
      await chat.say("A");
      await chat.untilCall();
      await world.gateway.kill("SIGKILL");
      expect(await chat.untilReplies(1)).toEqual(["re: A"]);
    }),
  );

  test.skipIf(!found.inngest)("runs its built-in checks without Inngest, and says that Inngest has stopped", () => {
    const config = { ...QUIET, notify: "telegram:1", heartbeat: { cron: DISTANT_CRON, graceMs: 1000 } };
    return withWorld({ engine: "inngest", config }, async (world) => {
      const owner = world.chat();
      await Promise.all([world.gateway.kill("SIGTERM"), world.inngest.kill()]);
      const then = Date.now() - 3 * 86_400_000;
      const last = { ok: true, askedAt: then, asOf: then, at: then };
      await seed(world, { pulse: { heartbeat: then }, checks: { "usher.store": { ...UNCHECKED, last, results: 1 } } });
      await world.gateway.start();

      expect(await owner.untilReplies(1)).toEqual([expect.stringContaining("heartbeat")]);
      const status = await statusOf(world);
      expect(status.health.stalled).toEqual(["heartbeat"]);
      expect(status.checks.find(({ id }) => id === "usher.store").checkedAt).toBeGreaterThan(then);
    });
  });
});
