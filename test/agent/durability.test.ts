/** Work that lasts longer than a turn: approvals and delegated tasks. */
import { expect, test } from "vitest";
import { echo } from "../support/chat.ts";
import { gate, never, until } from "../support/util.ts";
import { eachStack, withWorld } from "../support/world.ts";

const config = { leaseMs: 5000, agent: { maxConcurrent: 2 }, routing: { queue: { batchMs: 0, debounceMs: 0 } } };
const once = (tools) => (call) => (call.results.length === 0 ? { tools } : call.results.join(" | "));
const isTask = (call) => call.prompt.includes("Carry out this task");

/** A chat whose agent delegates when told to, and whose sub-agent is `subAgent`. */
function delegating(world, subAgent) {
  const chat = world.chat({
    model(call) {
      if (isTask(call)) return subAgent(call);
      return call.said[0] === "delegate"
        ? once([["delegate", { title: "Research", task: chat.tagged("dig") }]])(call)
        : echo(call);
    },
  });
  return chat;
}

eachStack("long-lived work", (stack) => {
  test("a delegated task, a pending approval and an idempotent call survive new messages and kill -9, and each happens once", () =>
    withWorld({ ...stack, config }, async (world) => {
      let crashed = false;
      const boss = delegating(world, (call) => {
        if (call.results.length === 0)
          return {
            tools: [
              ["work", { job: "dig" }],
              ["delegate", { title: "t", task: "t" }],
            ],
          };
        return crashed ? `Found it. ${call.results[1]}` : never;
      });
      const asker = world.chat({ model: once([["risky", { job: "rm\u202e -rf" }]]) });
      const repeater = world.chat({
        model: once([["again", { job: "1" }]]),
        tool: () => (crashed ? "again done" : never),
      });

      await boss.say("delegate");
      const task = await until(() => boss.calls.filter(isTask)[1]);
      await boss.settled();
      for (const text of ["one", "two", "three"]) {
        await boss.say(text);
        await boss.settled();
      }
      expect(task.aborted).toBe(false);
      expect(task.prompt).not.toContain("delegate\n");
      expect(await boss.command("/tasks")).toMatch(/^\w{6}: Research/);

      await asker.say("go");
      expect(await asker.untilReplies(1)).toEqual([
        expect.stringContaining('risky with these arguments?\n\n{\n  "job": "rm\\u{202e} -rf"\n}'),
      ]);
      await until(async () => (await world.api("/v1/status")).body.outbox === 0);
      expect((await world.api("/v1/status")).body.lanes).toMatchObject({
        main: { running: 0 },
        subagent: { running: 1 },
      });
      await repeater.say("go");
      await repeater.untilJob();

      await world.gateway.kill("SIGKILL");
      crashed = true;
      await world.gateway.start();

      expect(await world.chat().command("/approve")).toBe("Nothing is waiting for approval.");
      expect(asker.jobs).toEqual([]);
      await Promise.all([asker.deliver(asker.update("/approve")), asker.deliver(asker.update("/approve"))]);
      expect((await asker.settled()).slice(1).sort()).toEqual([
        "Approved.",
        "Nothing is waiting for approval.",
        "rm\u202e -rf done",
      ]);
      expect(asker.jobs).toHaveLength(1);

      await boss.untilReplies(6);
      await until(async () =>
        (await world.api("/v1/status")).body.chats.every(({ chatId }) => !chatId.startsWith("task:")),
      );
      expect((await boss.settled()).slice(5)).toEqual(["Found it. There is no tool named delegate in this turn."]);
      expect(boss.jobs).toHaveLength(1);
      await boss.say("thanks");
      await boss.settled();
      expect(boss.calls.at(-1).prompt).toMatch(/Found it.*\nthanks$/);

      expect(await repeater.settled()).toEqual(["again done"]);
      expect(repeater.jobs).toHaveLength(2);

      const doomed = delegating(world, () => ({ status: 400 }));
      await doomed.say("delegate");
      expect(await doomed.untilReplies(2)).toContainEqual(
        expect.stringMatching(/"Research" did not finish: .*HTTP 400/),
      );

      const started = gate();
      const cancelled = delegating(world, (call) => started.open(call) ?? never);
      await cancelled.say("delegate");
      const running = await started.opened;
      const id = /task (\w+)/.exec((await cancelled.settled())[0])[1];
      expect(await cancelled.command(`/tasks cancel ${id}`)).toBe("Cancelled: Research.");
      await running.closed;
      expect(await cancelled.command("/tasks")).toBe("No task is running.");
    }));
});
