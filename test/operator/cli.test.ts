import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { echo } from "../support/chat.ts";
import { cli } from "../support/processes.ts";
import { update } from "../support/telegram.ts";
import { freePort, never, scratchDir, until } from "../support/util.ts";
import { sharedWorld } from "../support/world.ts";

describe.concurrent("the CLI, against a running gateway", () => {
  const world = sharedWorld({ config: { routing: { queue: { batchMs: 0 } } } });

  test("send, why, replay and log tell a message's story, with its text made harmless", async () => {
    const sent = await world.cli(["send", "--wait", "--json", "--chat", "web:story"], "\ufeffpiped \u001b[31mtext\r\n");
    const { id, ...result } = JSON.parse(sent.output);
    expect([sent.code, result]).toEqual([0, { fate: "answered", reply: "re: piped \u001b[31mtext" }]);

    const why = await world.cli(["why", id]);
    expect(why.output).toMatch(/piped \ufffd\[31mtext.*queued.*started.*100 tokens in.*answered.*Fate: answered/s);
    expect(why.output).not.toContain("\u001b");

    const follower = world.spawnCli(["log", "PIPED", "--follow", "--json", "--chat", "web:story"]);
    await until(() => follower.output.includes('"fate":"answered"'));
    const copy = (await world.cli(["replay", id])).output.trim();
    await until(() => follower.output.split('"fate":"answered"').length === 3);
    await follower.kill();
    const lines = follower.output.trim().split("\n");
    expect(new Set(lines).size).toBe(lines.length);
    expect(new Set(lines.map((line) => JSON.parse(line).messageId))).toEqual(new Set([id, copy]));
  });

  test("event sends standard input, and status shows a live turn", async () => {
    const chat = world.chat({ model: () => never });
    const { output } = await world.cli(["event", "build.done", "--chat", chat.id, "--direct"], "all green\n");
    expect([await world.fate(output.trim()), chat.replies]).toEqual(["notified", ["all green"]]);
    await chat.say("A");
    await chat.untilCall();
    await chat.say("B");
    await chat.untilCall(2);
    expect(await world.cli(["status"])).toMatchObject({
      code: 0,
      output: expect.stringMatching(
        new RegExp(`^Healthy.*Lanes +main \\d/200.*${chat.id} +interrupt +person turn.*superseded 1 time`, "s"),
      ),
    });
  });

  test("in chat, typing again interrupts", async () => {
    const chat = world.chat({ model: (call) => (call.said.length === 1 ? never : echo(call)) });
    const terminal = world.spawnCli(["chat", "web:terminal"]);
    terminal.child.stdin.write(`${chat.tagged("A")}\n`);
    await chat.untilCall();
    terminal.child.stdin.end("B\n");
    expect(await terminal.exited).toBe(0);
    expect(terminal.output).toMatch(/leave\.\nre: A \+ B\n\n$/);
  });

  test("in chat, /exit leaves, and is not sent", async () => {
    const terminal = world.spawnCli(["chat", "web:leaving"]);
    terminal.child.stdin.write("hello\n/exit\n");
    expect(await terminal.exited).toBe(0);
    const { messages } = (await world.api("/v1/chats/web:leaving/messages")).body;
    expect(messages.map(({ text }) => text)).toEqual(["hello", "re: hello"]);
  });

  test("pair lists, approves and revokes", async () => {
    await world.webhook(update(9001, "let me in"));
    const [, code] = /^code (\w+) +telegram +9001 +User 9001/.exec((await world.cli(["pair"])).output);
    expect((await world.cli(["pair", "approve", code])).output).toMatch(
      /^Approved User 9001 \(9001\) on telegram. Their chat is telegram:9001.\nThey are an operator: .*access.operators/s,
    );
    expect((await world.cli(["diagnose"])).output).toMatch(/501 people are let in, and all are operators/);
    await world.webhook(update(9001, "hello"));
    await until(() => world.telegram.sentTo(9001).includes("re: hello"));
    expect((await world.cli(["pair", "revoke", "telegram", "9001"])).code).toBe(0);
    expect((await world.api("/v1/pairings")).body.approved).toEqual([]);
  });

  test("exit codes tell failure, wrong usage and an absent gateway apart", async () => {
    const results = await Promise.all([
      world.cli(["why", "m_unknown"]),
      world.cli(["log", "--hours", "soon"]),
      world.cli(["send", "--chat", "nonsense", "hi"]),
      world.cli(["status"], "", { PORT: String(await freePort()) }),
      world.cli(["import", "."]),
    ]);
    expect(results.map(({ code }) => code)).toEqual([1, 2, 2, 3, 1]);
    expect(results.map(({ output }) => output.trim().split("\n").length)).toEqual([1, 1, 1, 1, 1]);
  });

  test("neither a reader that leaves early nor a folder named .env is an error", async () => {
    mkdirSync(join(world.dir.path, ".env"));
    const command = world.spawnCli(["export"]);
    command.child.stdout.destroy();
    expect([await command.exited, command.output]).toEqual([0, ""]);
  });

  test("the console's link gives the token once", async () => {
    const code = /#login=(\S+)/.exec(world.gateway.output)[1];
    const login = async (code) => (await world.api("/login", { code }, { headers: { authorization: "" } })).status;
    expect([await login(`${code.slice(0, -1)}!`), await login(code), await login(code)]).toEqual([401, 200, 401]);
  });
});

test("init overwrites nothing", async ({ onTestFinished }) => {
  const dir = scratchDir();
  onTestFinished(dir.remove);
  writeFileSync(join(dir.path, ".env"), "MINE=1");
  const init = cli(["init"], { cwd: dir.path });
  expect(await init.exited).toBe(0);
  expect(init.output).toMatch(/wrote +inngest.config.ts\nkept +.env\nwrote +workspace\/AGENTS.md/);
  expect(readFileSync(join(dir.path, ".env"), "utf8")).toBe("MINE=1");
});
