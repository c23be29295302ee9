import { expect, test } from "vitest";
import { echo } from "../support/chat.ts";
import { recordingOf } from "../support/samples.ts";
import { throttled } from "../support/telegram.ts";
import { gate, never, until } from "../support/util.ts";
import { eachStack, USUAL_STACKS, withWorld } from "../support/world.ts";

eachStack(
  "a crash",
  (stack) => {
    test("after kill -9 and a restart, every message is answered once, with no new input", () =>
      withWorld(stack, async (world) => {
        let crashed = false;
        const thinking = world.chat({ model: (call) => (crashed ? echo(call) : never) });
        const queueing = world.chat({ model: (call) => (crashed ? echo(call) : never) });
        const working = world.chat({
          model: (call) =>
            call.results.length > 0
              ? call.results.join(" | ")
              : {
                  tools: [
                    ["work", { job: "1" }],
                    ["work", { job: "2" }],
                    ["work", { job: "3" }],
                  ],
                },
          tool: ({ job }) => (job === "2" ? never : `${job} done`),
        });
        const paragraphs = ["a", "b", "c"].map((letter) => letter.repeat(4000));
        const sending = world.chat({ model: () => paragraphs.join("\n\n") });
        world.telegram.beforeSend.set(sending.platformId, ({ text }) =>
          text.startsWith("b") && !crashed ? throttled(1) : undefined,
        );
        const accepted = world.chat();
        const editing = world.chat({ model: (call) => (crashed ? echo(call) : never) });
        const speaking = world.chat({ hear: (words) => (crashed ? words : never) });
        const spoke = world.chat({ model: (call) => (crashed ? echo(call) : never) });

        await queueing.command("/queue followup");
        await Promise.all([thinking, queueing, working, sending].map((chat) => chat.say("A")));
        await Promise.all([thinking.untilCall(), queueing.untilCall(), working.untilJob(2), sending.untilReplies(1)]);
        await queueing.say("B");
        await queueing.say("C");
        await until(() => world.gateway.output.includes("Too Many Requests"));
        for (const chat of [speaking, spoke]) {
          const voice = { file_id: world.telegram.screen.keep({ bytes: recordingOf(chat.tagged("A")) }), duration: 1 };
          await chat.deliver(chat.update(undefined, { voice }));
        }
        const { message } = await editing.say("Book Monday");
        await Promise.all([editing.untilCall(), spoke.untilCall(), until(() => speaking.recordings.length > 0)]);
        const edited_message = { ...message, text: editing.tagged("Book Friday"), edit_date: message.date + 1 };
        await editing.deliver({ update_id: editing.update("").update_id, edited_message });
        await until(() => editing.calls[0].aborted);
        await accepted.say("A");
        await world.gateway.kill("SIGKILL");
        crashed = true;
        await world.gateway.start();

        expect(await accepted.settled()).toEqual(["re: A"]);
        expect(await editing.settled()).toEqual(["re: Book Friday"]);
        for (const chat of [speaking, spoke]) expect(await chat.settled()).toEqual(["re: [Voice note] A"]);
        expect(spoke.recordings).toHaveLength(1);
        expect(await thinking.settled()).toEqual(["re: A"]);
        expect((await queueing.settled()).slice(1)).toEqual(["re: A", "re: B", "re: C"]);
        expect((await sending.settled()).map((chunk) => chunk.trim())).toEqual(paragraphs);
        expect(sending.calls).toHaveLength(1);
        expect(await working.settled()).toEqual([
          expect.stringMatching(/^1 done \| .*outcome is unknown.* \| 3 done$/),
        ]);
        expect(working.jobs.map(({ job }) => job)).toEqual(["1", "2", "3"]);
      }));

    test("SIGTERM lets a turn finish, and hands over one that does not without waiting out its lease", () =>
      withWorld(
        { ...stack, config: { leaseMs: 600_000, drainMs: 3000, routing: { queue: { batchMs: 0 } } } },
        async (world) => {
          const draining = gate();
          const quick = world.chat({ model: (call) => draining.opened.then(() => echo(call)) });
          const slow = world.chat({ model: (call) => (slow.calls.length === 1 ? never : echo(call)) });
          await Promise.all([quick.say("A"), slow.say("A")]);
          await Promise.all([quick.untilCall(), slow.untilCall()]);

          const exited = world.gateway.kill("SIGTERM");
          await until(async () => (await world.api("/readyz")).status === 503);
          expect((await world.webhook(quick.update("too late"))).status).toBe(503);
          draining.open();
          expect(await exited).toBe(0);
          expect(quick.replies).toEqual(["re: A"]);

          await world.gateway.start();
          expect(await slow.settled()).toEqual(["re: A"]);
        },
      ));
  },
  USUAL_STACKS,
);

eachStack(
  "an Inngest outage",
  (stack) => {
    test("messages and commands are accepted while it lasts, and answered when the server returns with no state", () =>
      withWorld(stack, async (world) => {
        const [midTurn, later] = [
          world.chat({ model: (call) => (midTurn.calls.length === 1 ? never : echo(call)) }),
          world.chat(),
        ];
        await midTurn.say("A");
        await midTurn.untilCall();
        await world.inngest.kill();
        await midTurn.say("B");
        await later.say("A");
        expect(await later.command("/status")).toContain("Waiting: 1 P0");
        await until(async () => !(await world.api("/v1/status")).body.engine.connected);
        await world.inngest.start();
        expect((await later.settled()).slice(1)).toEqual(["re: A"]);
        expect(await midTurn.settled()).toEqual(["re: A + B"]);
      }));
  },
  USUAL_STACKS.filter(({ engine }) => engine === "inngest"),
);

eachStack(
  "a Redis outage",
  (stack) => {
    test("gets 503, whether Redis is frozen or gone, and everything resumes by itself", () =>
      withWorld(stack, async (world) => {
        const outage = gate();
        const midTurn = world.chat({ model: (call) => outage.opened.then(() => echo(call)) });
        const refused = world.chat();
        const retried = refused.update(refused.tagged("A"));
        await midTurn.say("A");
        await midTurn.untilCall();

        for (const fault of [() => world.redis.child.kill("SIGSTOP"), () => world.redis.kill("SIGKILL")]) {
          await fault();
          const answers = await Promise.all([world.webhook(retried), world.webhook(retried), world.api("/readyz")]);
          expect(answers.map(({ status, headers }) => [status, headers.get("retry-after")])).toEqual(
            Array(3).fill([503, "1"]),
          );
          expect((await world.api("/healthz")).status).toBe(200);
        }
        outage.open();
        await world.redis.start();
        await until(async () => (await world.api("/readyz")).status === 200);
        await refused.deliver(retried);
        expect(await midTurn.settled()).toEqual(["re: A"]);
        expect(await refused.settled()).toEqual(["re: A"]);
      }));
  },
  USUAL_STACKS.filter(({ store }) => store === "redis"),
);
