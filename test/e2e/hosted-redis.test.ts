import { once } from "node:events";
import { connect } from "node:net";
import { pipeline } from "node:stream";
import { createServer } from "node:tls";
import { Redis } from "ioredis";
import { expect, test } from "vitest";
import { untilStarted } from "../checks/support.ts";
import { makeCertificate } from "../support/proxy.ts";
import { found, withWorld } from "../support/world.ts";

test.skipIf(!found.redis)(
  "a Redis that is found by its TLS name, and refuses INFO, is usable",
  ({ onTestFinished }) => {
    let admin;
    async function env({ dir, redis }) {
      admin = new Redis(redis.url);
      onTestFinished(() => admin.disconnect());
      await admin.acl("SETUSER", "tenant", "on", ">stand-in-password", "~*", "&*", "+@all", "-@dangerous");
      const { key, cert, path } = makeCertificate(dir.path);
      const front = createServer({ key, cert }, (socket) => {
        if (socket.servername !== "localhost") socket.destroy();
        else pipeline(socket, connect(Number(new URL(redis.url).port), "127.0.0.1"), socket, () => {});
      });
      await once(front.listen(0, "127.0.0.1"), "listening");
      onTestFinished(() => void front.close());
      const url = `rediss://tenant:stand-in-password@localhost:${front.address().port}`;
      const config = {
        routing: { queue: { batchMs: 0 } },
        heartbeat: { checks: [{ id: "cache", kind: "redis", url }] },
      };
      return { REDIS_URL: url, NODE_EXTRA_CA_CERTS: path, TEST_CONFIG: JSON.stringify(config) };
    }

    return withWorld({ store: "redis", env }, async (world) => {
      const chat = world.chat();
      await chat.say("A");
      expect(await chat.settled()).toEqual(["re: A"]);
      await admin.xadd("usher:events", "*", "type", "deploy.failed", "text", chat.tagged("E"), "chatId", chat.id);
      expect(await chat.untilReplies(2)).toEqual(["re: A", "report"]);
      expect((await untilStarted(world)).cache.state).toBe("ok");
      expect((await world.cli(["diagnose"])).output).toContain("Redis refuses INFO");
    });
  },
);
