/** The contract that both stores keep. */
import { Redis } from "ioredis";
import { pino } from "pino";
import { afterAll, beforeAll, describe, expect, inject, test } from "vitest";
import { emptyChat } from "../../src/queue/state.ts";
import { Collection } from "../../src/store/collection.ts";
import { openStore } from "../../src/store/open.ts";
import { StoreError } from "../../src/util/errors.ts";
import { startRedis } from "../support/processes.ts";
import { scratchDir, until } from "../support/util.ts";

const log = pino({ level: "silent" });

for (const kind of ["sqlite", "redis"]) {
  describe.skipIf(kind === "redis" && !inject("found").redis)(`the ${kind} store`, () => {
    const dir = scratchDir();
    let redis;
    let store;
    const open = () => openStore({ dataDir: dir.path, redisUrl: redis?.url }, log);

    beforeAll(async () => {
      if (kind === "redis") redis = await startRedis(dir.path);
      store = await open();
    });
    afterAll(async () => {
      await store.close();
      await redis?.kill();
      dir.remove();
    });

    async function commit(chatId, { state, ...more } = {}) {
      const before = await store.load(chatId);
      const nothing = { dueAt: null, messages: [], journal: [], appends: [], trims: [] };
      return store.commit({ chatId, before, state: { ...before.state, ...state }, ...nothing, ...more });
    }
    const item = (seq, priority, at = 1_800_000_000_000 + seq) => ({
      id: `i${seq}`,
      seq,
      priority,
      at,
      preview: "\u0000 \ud83d 'é'",
    });
    const line = (seq, log = "outbox") => ({ log, seq, entry: { text: `${seq}` } });

    test("takes any number of updates of one record at once, in order", async () => {
      const counts = new Collection(store, "counts");
      await Promise.all(Array.from({ length: 200 }, () => counts.update("many", (count = 0) => count + 1)));
      await Promise.all([counts.set("brief", 1), counts.set("brief", undefined)]);
      expect(await counts.entries()).toEqual([["many", 200]]);
    });

    test("gives back the state that it was given, and an empty one for a new chat", async () => {
      expect(await store.load("web:state")).toEqual({ version: 0, state: emptyChat() });
      for (const inbox of [[item(1, "P3"), item(2, "P0"), item(3, "P2")], [item(1, "P2"), item(3, "P2")], []]) {
        await commit("web:state", { state: { inbox, seq: 3 } });
        expect((await store.load("web:state")).state).toEqual({ ...emptyChat(), inbox, seq: 3 });
      }
    });

    test("refuses what was decided before an erasure, even when the new chat has reached the same version", async () => {
      const chatId = "web:reborn";
      await commit(chatId, { state: { incarnation: "first" } });
      const before = await store.load(chatId);
      const note = (incarnation) => store.swapRecord("memory", chatId, undefined, "1", { chatId, incarnation });
      await store.archive.forget(chatId);
      expect([await note("first"), await note("")]).toEqual(["erased", "erased"]);
      await commit(chatId, { state: { incarnation: "second" } });
      expect([await commit(chatId, { before }), await note("first"), await note("second")]).toEqual([
        "conflict",
        "erased",
        true,
      ]);
    });

    test("writes nothing of a commit that was decided on an old version", async () => {
      const before = await store.load("web:race");
      const attempt = (id) =>
        commit("web:race", {
          before,
          messages: [{ id }],
          journal: [{ messageId: id, at: 1 }],
          appends: [line(id.length)],
          mark: { key: id, value: "seen", ms: 60_000 },
        });
      expect(await Promise.all([attempt("a"), attempt("bb")])).toEqual(["committed", "conflict"]);
      expect([await store.lookup("a"), await store.lookup("bb")]).toEqual([
        { message: { id: "a" }, timeline: [{ messageId: "a", at: 1 }] },
        undefined,
      ]);
      expect([await store.mark("web:race", "a"), await store.mark("web:race", "bb")]).toEqual(["seen", undefined]);
      expect(await store.read("web:race", "outbox", { limit: 9 })).toHaveLength(1);
    });

    test("keeps a chat's messages and marks to that chat, and forgets a mark in time", async () => {
      await commit("web:mine", { messages: [{ id: "x" }, { id: "y" }], mark: { key: "k", value: "seen", ms: 100 } });
      expect(await store.messages("web:mine", ["y", "gone", "x"])).toEqual([{ id: "y" }, { id: "x" }]);
      expect([await store.messages("web:yours", ["x"]), await store.mark("web:yours", "k")]).toEqual([[], undefined]);
      await until(async () => !(await store.mark("web:mine", "k")));
    });

    test("reads a log from either end, and trims it", async () => {
      await commit("web:log", { appends: [line(1), line(2, "notes"), line(3), line(9), line(10)] });
      const seqs = async (range) => (await store.read("web:log", "outbox", range)).map(({ seq }) => seq);
      expect([
        await seqs({ limit: 2 }),
        await seqs({ after: 3, limit: 9 }),
        await seqs({ limit: 3, newest: true }),
        await seqs({ before: 10, limit: 2, newest: true }),
        await seqs({ after: 1, before: 9, limit: 9 }),
        await seqs({ before: 1, limit: 9, newest: true }),
      ]).toEqual([[1, 3], [9, 10], [3, 9, 10], [3, 9], [3], []]);
      await commit("web:log", { trims: [{ log: "outbox", before: 9 }] });
      expect(await seqs({ limit: 9 })).toEqual([9, 10]);
      expect(await store.read("web:log", "notes", { limit: 9 })).toEqual([{ seq: 2, entry: { text: "2" } }]);
    });

    test("lists due chats, longest overdue first", async () => {
      const times = { "web:c": Number.MAX_SAFE_INTEGER, "web:b": 20, "web:a": 10, "web:d": 5 };
      for (const [chatId, dueAt] of Object.entries(times)) await commit(chatId, { dueAt });
      await commit("web:d");
      expect([await store.due(19, 9), await store.due(20, 1), await store.due(Number.MAX_SAFE_INTEGER, 9)]).toEqual([
        ["web:a"],
        ["web:a"],
        ["web:a", "web:b", "web:c"],
      ]);
    });

    test("has work if a chat is due by then, or waits for a lane", async () => {
      await commit("web:timer", { dueAt: 5 });
      expect([await store.hasWork(4), await store.hasWork(5)]).toEqual([false, true]);
      const lane = { name: "cron", status: "waiting", rank: 1 };
      await commit("web:timer", { dueAt: Number.MAX_SAFE_INTEGER, state: { lane } });
      expect(await store.hasWork(4)).toBe(true);
      await commit("web:timer", { state: { lane: null } });
      expect(await store.hasWork(4)).toBe(false);
    });

    test("gives a lane's slots only to its most urgent chats", async () => {
      const base = 3_800_000_000_000;
      const place = (chatId, status, rank) =>
        commit(chatId, {
          state: { lane: { name: "main", status, rank: base + rank } },
          laneLimit: status === "running" ? 2 : undefined,
        });
      const results = await Promise.all([1, 2, 3].map((rank) => place(`web:l${rank}`, "running", rank)));
      expect(results).toEqual(["committed", "committed", "lane-full"]);
      await place("web:l4", "waiting", 4);
      await place("web:l3", "waiting", 3);
      await commit("web:l1", { state: { lane: null } });
      expect(await store.lane("main", 2)).toEqual({ running: 1, waiting: 2, admissible: ["web:l3"] });
      expect([await place("web:l4", "running", 4), await place("web:l3", "running", 3)]).toEqual([
        "lane-full",
        "committed",
      ]);
      expect(await store.lane("main", 2)).toEqual({ running: 2, waiting: 1, admissible: [] });
    });

    test("gives the slots that lanes share to no more chats than there are, however they race", async () => {
      const laneGroups = [{ lanes: ["cron", "subagent"], limit: 2 }];
      const enter = (name, rank) =>
        commit(`task:g${rank}`, { state: { lane: { name, status: "running", rank } }, laneLimit: 8, laneGroups });
      const results = await Promise.all(["cron", "subagent", "cron", "subagent"].map(enter));
      expect(results).toEqual(["committed", "committed", "lane-full", "lane-full"]);
      await commit("task:g0", { state: { lane: null } });
      expect(await enter("subagent", 3)).toBe("committed");
    });

    test.runIf(kind === "redis")(
      "keeps the inbox as a sorted set and the journal as a stream, and refuses a newer format",
      async () => {
        await commit("web:shape", {
          state: { inbox: [item(1, "P2", 5), item(2, "P0", 9)] },
          journal: [{ messageId: "j" }],
        });
        const client = new Redis(redis.url);
        expect(
          (await client.zrange("usher:{web:shape}:inbox", 0, -1, "WITHSCORES"))
            .flat()
            .filter((_, index) => index % 2)
            .map(Number),
        ).toEqual([9, 2e12 + 5]);
        expect(await client.xlen("usher:{web:shape}:journal")).toBe(1);
        const format = await client.getset("usher:format", 99);
        try {
          await expect(open()).rejects.toThrow(/format version 99.*upgrade Usher/);
        } finally {
          await client.set("usher:format", format);
          client.disconnect();
        }
      },
    );

    test("fails with a StoreError when it is gone", async ({ onTestFinished }) => {
      const ownDir = scratchDir();
      onTestFinished(ownDir.remove);
      const closed = await openStore({ dataDir: ownDir.path, redisUrl: redis?.url }, log);
      await closed.close();
      await expect(closed.load("web:a")).rejects.toThrow(StoreError);
      await expect(closed.ping()).rejects.toThrow(StoreError);
    });
  });
}
