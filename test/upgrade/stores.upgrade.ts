/** What docs/upgrading.md promises of a store that the release has written. */
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Redis } from "ioredis";
import { beforeAll, expect, test } from "vitest";
import { entryOf, unbundledBuild } from "../support/patched.ts";
import { program } from "../support/processes.ts";
import { until } from "../support/util.ts";
import { eachStack, USUAL_STACKS } from "../support/world.ts";
import { RELEASE } from "./release.ts";
import { carryOn, fillAndKill, install, releaseModel, withRelease } from "./scene.ts";

const LAST_PLACE = "one chat in the new shape";

/** die-halfway.js can reach the store's classes only in a build that is not bundled. */
let unbundled: string;
beforeAll(() => {
  unbundled = entryOf(unbundledBuild("plain"));
});

/** Starts today's gateway again and again, each time to die one write later. Returns the places where it died. */
async function dieAtEachWrite(world): Promise<string[]> {
  const KILLED_AT = join(world.dir.path, "killed-at");
  const NODE_OPTIONS = `--import=${new URL("die-halfway.js", import.meta.url)}`;
  writeFileSync(KILLED_AT, "");
  const places = () => readFileSync(KILLED_AT, "utf8").trim().split("\n");
  const gateway = install(world, unbundled);
  while (!places().includes(LAST_PLACE)) {
    const { child } = gateway.spawn({ KILLED_AT, NODE_OPTIONS });
    await until(() => child.signalCode || child.exitCode !== null, "the gateway to die");
    expect(child.signalCode).toBe("SIGKILL");
  }
  return places();
}

async function releasedCli(world, ...args: string[]) {
  const command = program(process.execPath, [entryOf(RELEASE), ...args], { cwd: world.dir.path, env: world.env });
  expect(await command.spawn().exited, command.output).toBe(0);
}

async function emptyStore({ redis, dir }) {
  if (!redis) return rmSync(join(dir.path, ".usher"), { recursive: true });
  const client = new Redis(redis.url);
  await client.flushdb();
  client.disconnect();
}

eachStack(
  "a store that the release left behind",
  (stack) => {
    test("today's gateway finishes all that was open when the release was killed", () =>
      withRelease(stack, async (world, site) => {
        const scene = await fillAndKill(world, site);
        releaseModel(scene);
        await install(world).start();
        await carryOn(world, site, scene);
      }));

    test("it does so too if it is itself killed at each write of the upgrade", () =>
      withRelease(stack, async (world, site) => {
        const scene = await fillAndKill(world, site);
        const places = await dieAtEachWrite(world);
        expect(places).toEqual(expect.arrayContaining(["record incidents/site", "record checks/site"]));
        expect(places.includes("half of the new columns")).toBe(stack.store === "sqlite");
        releaseModel(scene);
        await install(world).start();
        await carryOn(world, site, scene);
      }));

    test("the release refuses an upgraded store, and goes back to its own backup", () =>
      withRelease(stack, async (world) => {
        const chat = world.chat();
        await chat.say("Before");
        await chat.settled();
        await world.gateway.kill("SIGTERM");
        await releasedCli(world, "export", "backup.jsonl");
        await install(world).start();
        await world.gateway.kill("SIGTERM");

        await expect(install(world, entryOf(RELEASE)).start()).rejects.toThrow(/has format version 2/);
        await emptyStore(world);
        await releasedCli(world, "import", "backup.jsonl");
        await world.gateway.start();
        await chat.say("After");
        expect(await chat.settled()).toEqual(["re: Before", "re: After"]);
        expect(chat.calls[1].prompt).toContain("Before");
      }));
  },
  USUAL_STACKS,
);
