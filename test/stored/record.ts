/**
 * npx jiti test/stored/record.ts
 *
 * Records what a killed gateway leaves in each store, and its export, in the current format. Run it when the
 * format version is raised. The fixtures of released formats never change, so it refuses a folder that exists.
 */
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Redis } from "ioredis";
import Database from "libsql";
import { webChat } from "../files/web-chat.ts";
import { echo } from "../support/chat.ts";
import { Stage } from "../support/stage.ts";
import { never, until } from "../support/util.ts";
import { config, folderOf } from "./scene.ts";

async function live(stage) {
  const tools = [
    ["remember", { note: "likes oolong" }],
    ["schedule", { action: "create", cron: "0 4 29 2 *", prompt: "leap day" }],
  ];
  const settled = stage.chat({ model: (call) => (call.results.length === 0 ? { tools } : echo(call)) });
  await settled.deliver(settled.update(settled.tagged("thé ☕"), { message_id: 1 }));
  await settled.settled();
  await stage.gateway.kill();
  await stage.gateway.start({ TEST_CONFIG: JSON.stringify(config) });
  await settled.untilReplies(2);
  await settled.settled();

  const busy = stage.chat({
    model: (call) => (call.results.length === 0 ? { tools: [["work", { job: "one" }]] } : never),
  });
  await busy.command("/queue followup");
  await busy.say("A");
  await busy.untilCall(2);
  await busy.say("B");
  await busy.event("deploy.failed", "broken");

  await editAndSendFiles(stage);
  await until(async () => (await stage.api("/v1/status")).body.outbox === 0);
  await stage.gateway.kill();
}

async function editAndSendFiles(stage) {
  mkdirSync(join(stage.dir.path, "workspace"), { recursive: true });
  writeFileSync(join(stage.dir.path, "workspace/plan.txt"), "Move in on Friday.");
  const tools = [["send_file", { path: "plan.txt" }]];
  const chat = webChat(stage, { model: (call) => (call.results.length === 0 ? { tools } : "Here is the plan.") });
  const edited = await chat.say("Book Monday", { name: "lease.txt", bytes: "The rent is 900 €." });
  await chat.settled();
  await stage.api(`/v1/messages/${edited}`, { text: chat.tagged("Book Friday") }, { method: "PATCH" });

  chat.model = () => "Noted.";
  const deleted = await chat.say("My PIN is 4711");
  await chat.settled();
  await stage.api(`/v1/messages/${deleted}`, undefined, { method: "DELETE" });
}

/** The commands that make each key again. Marks are left out, since they last for seconds. */
async function commandsOf(redis) {
  const pairs = (list) => Array.from({ length: list.length / 2 }, (_, index) => list.slice(index * 2, index * 2 + 2));
  const rebuild = {
    string: async (key) => [["SET", key, await redis.get(key)]],
    set: async (key) => [["SADD", key, ...(await redis.smembers(key))]],
    hash: async (key) => Object.entries(await redis.hgetall(key)).map((field) => ["HSET", key, ...field]),
    zset: async (key) =>
      pairs((await redis.zrange(key, 0, -1, "WITHSCORES")).flat()).map(([member, score]) => [
        "ZADD",
        key,
        `${score}`,
        member,
      ]),
    stream: async (key) => (await redis.xrange(key, "-", "+")).map(([id, fields]) => ["XADD", key, id, ...fields]),
  };
  const keys = (await redis.keys("*")).filter((key) => !key.includes(":mark:")).sort();
  return (await Promise.all(keys.map(async (key) => rebuild[await redis.type(key)](key)))).flat();
}

// A check runs at start-up, so it is left out until the first message has been answered.
const folder = folderOf();
mkdirSync(folder);
for (const store of ["sqlite", "redis"]) {
  const stage = await new Stage({ store, config: { ...config, heartbeat: { cron: config.heartbeat.cron } } }).start();
  await live(stage);
  if (store === "sqlite") {
    await stage.cli(["export", join(folder, "export.jsonl")]);
    new Database(join(stage.dir.path, ".usher/usher.db")).prepare("VACUUM INTO ?").run([join(folder, "usher.db")]);
  } else {
    const commands = await commandsOf(new Redis(stage.redis.url).on("error", () => {}));
    writeFileSync(join(folder, "redis.jsonl"), commands.map((command) => `${JSON.stringify(command)}\n`).join(""));
  }
  await stage.stop();
}
process.exit(0);
