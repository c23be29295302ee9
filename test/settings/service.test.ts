/** A gateway as systemd or launchd starts it: in a folder of its own, with a bare PATH that npm has not added to. */
import { mkdirSync, symlinkSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, test } from "vitest";
import { until } from "../support/util.ts";
import { sharedWorld } from "../support/world.ts";

const mcp = {
  inTheClone: { command: "mcp-server-filesystem", args: ["."] },
  inTheFolder: { command: "notes-server", args: ["."] },
  notInstalled: { command: "no-such-server" },
  noFolder: { command: "node", cwd: "gone" },
};
const checks = [{ id: "backup", kind: "deadman", withinMs: "25h" }];

const world = sharedWorld({
  config: { agent: { mcp }, heartbeat: { checks } },
  env({ dir }) {
    mkdirSync(join(dir.path, "node_modules/.bin"), { recursive: true });
    symlinkSync(resolve("node_modules/.bin/mcp-server-filesystem"), join(dir.path, "node_modules/.bin/notes-server"));
    // Not even Node is on it, as under launchd.
    return { PATH: join(dir.path, "bin"), HOME: dir.path };
  },
});

async function serverNamed(name) {
  const find = async () => (await world.api("/v1/status")).body.mcp.find((each) => each.name === name);
  await until(async () => (await find()).problem !== "still connecting");
  return find();
}

test.each(["inTheClone", "inTheFolder"])("an MCP server that npm installed %s is found by its name", async (name) => {
  const { tools, problem } = await serverNamed(name);
  expect([problem, tools > 0]).toEqual([null, true]);
});

test("a missing program is told from a missing folder", async () => {
  expect((await serverNamed("notInstalled")).problem).toMatch(/no-such-server was not found.*install it in /);
  expect((await serverNamed("noFolder")).problem).toMatch(/its "cwd", .*gone, does not exist/);
});

test("a job that has never pinged is new wherever it is shown, and is due every 25h", async () => {
  const summary = "there has been no ping yet; one is due every 25h";
  expect((await world.cli(["check", "backup"])).output).toMatch(new RegExp(`^backup +new +${summary}`));
  expect(await world.chat().command("/checks")).toMatch(new RegExp(`backup: new, .* ago: ${summary}`));
  expect((await world.api("/v1/checks/backup")).body).toMatchObject({ state: "new", summary });
  expect(JSON.stringify((await world.api("/v1/status")).body)).toMatch(/"id":"backup"[^}]*"state":"new"/);
});
