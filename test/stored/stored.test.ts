/** Every format that was ever released must open, whole. record.ts shows what each fixture holds. */
import { copyFileSync, mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Redis } from "ioredis";
import { expect, test } from "vitest";
import { FORMAT_VERSION } from "../../src/store/store.ts";
import { webChat } from "../files/web-chat.ts";
import { cli, startRedis } from "../support/processes.ts";
import { scratchDir } from "../support/util.ts";
import { found, TOKEN, withWorld } from "../support/world.ts";
import { config, folderOf } from "./scene.ts";

/** The ids in a fixture are still known as seen. */
const UNUSED_ID = 1000;

const RESTORE = {
  "usher.db"(path, { dir }) {
    mkdirSync(join(dir.path, ".usher"));
    copyFileSync(path, join(dir.path, ".usher/usher.db"));
  },
  async "redis.jsonl"(path, { redis }) {
    const client = new Redis(redis.url);
    for (const line of readFileSync(path, "utf8").trim().split("\n")) await client.call(...JSON.parse(line));
    client.disconnect();
  },
  async "export.jsonl"(path, { dir }) {
    expect(await cli(["import", path], { cwd: dir.path }).exited).toBe(0);
  },
};

async function isWhole(world, settled, busy) {
  const { schedules, checks } = (await world.api("/v1/status")).body;
  expect(schedules).toMatchObject([{ chatId: settled.id, cron: "0 4 29 2 *" }]);
  expect(checks.find(({ id }) => id === "backup").state).toBe("failing");

  const history = await settled.history();
  expect(history.slice(0, 3)).toMatchObject([
    { role: "user", text: "thé ☕ #1" },
    { role: "assistant", text: "re: thé ☕" },
    { role: "notice", text: expect.stringContaining("backup") },
  ]);
  expect((await world.timeline(history[0].id)).at(-1).fate).toBe("answered");

  await settled.say("thé ☕", { message_id: 1 });
  await settled.say("again", { message_id: UNUSED_ID });
  // Once the schedule's day has passed, its late run reports too.
  expect((await settled.settled()).filter((reply) => reply.startsWith("re:"))).toEqual(["re: again"]);
  expect(settled.calls.find(({ isSystem }) => !isSystem).prompt).toMatch(/likes oolong.*thé ☕.*again/s);

  expect(await busy.settled()).toEqual(["re: A", "re: B", "report"]);
  expect([busy.calls[0].results, busy.jobs]).toEqual([["one done"], []]);
  await busy.deliver(busy.update("/queue", { message_id: UNUSED_ID }));
  expect((await busy.untilReplies(4))[3]).toContain("followup");
}

/** Since format 2. */
async function hasEditsAndFiles(world, chat) {
  const history = await chat.history();
  expect(history).toMatchObject([
    { role: "user", text: expect.stringContaining("Book Friday"), edited: true },
    { file: { name: "plan.txt" } },
    { text: "Here is the plan." },
    { role: "user", deleted: true },
    { text: "Noted." },
  ]);
  const url = `${world.gateway.url}/v1/chats/${chat.id}/files/${history[1].file.id}`;
  const sent = await fetch(url, { headers: { authorization: `Bearer ${TOKEN}` } });
  expect(await sent.text()).toBe("Move in on Friday.");

  chat.model = (call) => call.results[0] ?? { tools: [["read_attachment", { name: "lease.txt" }]] };
  await chat.say("And the rent?");
  expect((await chat.settled()).at(-1)).toContain("The rent is 900 €.");
  expect(chat.calls[0].prompt).toContain("Book Friday");
  expect(JSON.stringify(history) + chat.calls[0].prompt).not.toMatch(/Book Monday|PIN is/);
}

test.concurrent.skipIf(!found.redis)("commands that only read leave an older store in its format", async () => {
  const dir = scratchDir();
  const redis = await startRedis(dir.path);
  const client = new Redis(redis.url);
  try {
    await RESTORE["redis.jsonl"](join(folderOf(1), "redis.jsonl"), { redis });
    const run = (name) => cli([name], { cwd: dir.path, env: { REDIS_URL: redis.url } }).exited;
    expect([await run("diagnose"), await run("export"), await client.get("usher:format")]).toEqual([3, 0, "1"]);
  } finally {
    client.disconnect();
    await redis.kill();
    dir.remove();
  }
});

for (let format = 1; format <= FORMAT_VERSION; format++) {
  for (const [file, restore] of Object.entries(RESTORE)) {
    const store = file === "redis.jsonl" ? "redis" : "sqlite";
    test.concurrent.skipIf(store === "redis" && !found.redis)(`${file} of format ${format} opens whole`, () => {
      let chats;
      async function env(world) {
        chats = [world.chat(), world.chat(), webChat(world)];
        await restore(join(folderOf(format), file), world);
      }
      return withWorld({ store, config, env }, async (world) => {
        const [settled, busy, edited] = chats;
        await isWhole(world, settled, busy);
        if (format >= 2) await hasEditsAndFiles(world, edited);
      });
    });
  }
}
