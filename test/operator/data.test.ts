import { cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Redis } from "ioredis";
import { expect, test } from "vitest";
import { echo } from "../support/chat.ts";
import { cli, startRedis, usher } from "../support/processes.ts";
import { freePort, never, scratchDir, until } from "../support/util.ts";
import { eachStack, found, withWorld } from "../support/world.ts";

const routing = { queue: { batchMs: 0, debounceMs: 0 } };
const keepsThings = (call) =>
  call.said[0] === "set up" && call.results.length === 0
    ? {
        tools: [
          ["remember", { note: "likes oolong" }],
          ["schedule", { action: "create", cron: "0 4 29 2 *", prompt: "leap day" }],
        ],
      }
    : echo(call);

test.skipIf(!found.redis)(
  "export from SQLite and import into Redis keeps history, settings, notes, schedules and waiting messages",
  () =>
    withWorld({ config: { routing, leaseMs: 4000 } }, async (world) => {
      let moved = false;
      const chat = world.chat({ model: (call) => (call.said[0] === "A" && !moved ? never : keepsThings(call)) });
      await world.fate((await world.api("/v1/messages", { chatId: "web:older", text: "/help" })).body.id);
      await chat.command("/queue followup");
      await chat.say("set up");
      await chat.settled();
      await chat.say("A");
      await chat.untilCall(3);
      await chat.say("B");
      const look = async () => ({
        history: await chat.history(),
        schedules: (await world.api("/v1/status")).body.schedules,
      });
      const before = await look();
      expect(before.schedules).toHaveLength(1);

      expect((await world.cli(["export", "backup.jsonl"])).code).toBe(0);
      await world.gateway.kill();
      moved = true;
      world.redis = await startRedis(world.dir.path);
      const redis = { REDIS_URL: world.redis.url };
      const backup = readFileSync(join(world.dir.path, "backup.jsonl"), "utf8");
      const importing = (content) => {
        writeFileSync(join(world.dir.path, "in.jsonl"), content);
        return world.cli(["import", "in.jsonl"], "", redis);
      };
      expect(await importing(backup.slice(0, backup.lastIndexOf("{")))).toMatchObject({
        code: 1,
        output: expect.stringContaining("cut short"),
      });
      // As PowerShell's redirection writes it.
      const windows = Buffer.from(`\ufeff${backup.replaceAll("\n", "\r\n")}`, "utf16le");
      expect(await importing(windows)).toMatchObject({
        code: 0,
        output: expect.stringContaining("2 chats, 5 messages"),
      });
      expect(await importing(backup)).toMatchObject({
        code: 1,
        output: expect.stringContaining("has chats in it already"),
      });

      // Otherwise the list of chats would be in the order of their ids.
      const client = new Redis(world.redis.url);
      expect(await client.zrange("usher:chats", 0, -1).finally(() => client.disconnect())).toEqual([
        "web:older",
        chat.id,
      ]);

      await world.gateway.start(redis);
      expect((await chat.settled()).slice(2)).toEqual(["re: A", "re: B"]);
      const after = await look();
      expect({ ...after, history: after.history.slice(0, -2) }).toEqual(before);
      expect(chat.calls.at(-1).prompt).toMatch(/likes oolong.*set up/s);
      expect(await chat.command("/queue")).toContain("followup");
    }),
);

test("export and import name what else to copy, and with that a new folder answers the old ping URLs", async (context) => {
  const [old, fresh] = [scratchDir(), scratchDir()];
  const env = { PORT: String(await freePort()), USHER_ENGINE: "embedded" };
  const [before, after] = [old, fresh].map(({ path }) => usher(path, env));
  context.onTestFinished(async () => {
    await Promise.all([before.kill(), after.kill()]);
    for (const dir of [old, fresh]) dir.remove();
  });
  async function run({ path }, ...args) {
    const command = cli(args, { cwd: path, env });
    expect(await command.exited, command.output).toBe(0);
    return command.output;
  }
  const named = (output) => [...output.matchAll(/^ {2}(\S+)/gm)].map(([, path]) => path);

  const checks = [{ id: "backup", kind: "deadman", withinMs: 3_600_000 }];
  const config = { agent: { workspace: "desk" }, heartbeat: { checks } };
  writeFileSync(join(old.path, "inngest.config.ts"), `export default ${JSON.stringify(config)}`);
  mkdirSync(join(old.path, "desk"));
  writeFileSync(join(old.path, "desk/AGENTS.md"), "Be brief.");
  await before.start();
  const { pingUrl } = JSON.parse(await run(old, "check", "backup", "--json")).checks[0];
  const backup = join(old.path, "backup.jsonl");
  const toCopy = named(await run(old, "export", backup));
  expect(toCopy).toEqual(["inngest.config.ts", "desk", ".usher/token"]);
  expect(readFileSync(backup, "utf8")).not.toContain(readFileSync(join(old.path, ".usher/token"), "utf8").trim());
  await before.kill();

  cpSync(join(old.path, "inngest.config.ts"), join(fresh.path, "inngest.config.ts"));
  const imported = await run(fresh, "import", backup);
  expect(named(imported)).toEqual([".env", "desk", ".usher/token"]);
  expect(imported).toContain("Ping URLs and API clients get 401 unless");
  for (const path of toCopy) cpSync(join(old.path, path), join(fresh.path, path), { recursive: true });
  await after.start();
  expect((await fetch(pingUrl)).status).toBe(200);
});

eachStack("erasure", (stack) => {
  test("forget erases one chat whole, and retention takes settled messages but no open one", () =>
    withWorld({ ...stack, config: { routing, retentionDays: 4 / 86_400 } }, async (world) => {
      const [doomed, settled, open] = [
        world.chat({ model: (call) => (call.said.includes("hang") ? never : keepsThings(call)) }),
        world.chat(),
        world.chat({ model: () => never }),
      ];
      await Promise.all([doomed.say("set up"), open.say("open")]);
      await doomed.settled();
      world.telegram.beforeSend.set(doomed.platformId, () => ({ error_code: 403, description: "Forbidden" }));
      await doomed.say("refused");
      await doomed.settled();
      await doomed.say("hang");
      const hanging = await doomed.untilCall(4);
      expect((await world.api(`/v1/chats/${doomed.id}`, undefined, { method: "DELETE" })).status).toBe(200);
      await hanging.closed;

      await settled.say("old");
      await settled.untilReplies(1);
      const [[old], [waiting]] = await Promise.all([settled.history(), open.history()]);
      await until(async () => (await world.api(`/v1/messages/${old.id}`)).status === 404);
      expect(await settled.history()).toHaveLength(2);
      expect((await world.timeline(waiting.id))[0].type).toBe("message.queued");

      const { output } = await world.cli(["export"]);
      expect(output).toContain(open.id);
      expect(output).not.toMatch(new RegExp(`${doomed.id}|oolong|leap day|set up`));
      if (stack.store === "sqlite") {
        for (const file of ["usher.db", "usher.db-wal"])
          expect(readFileSync(join(world.dir.path, ".usher", file), "latin1")).not.toContain("oolong");
      }
    }));
});
