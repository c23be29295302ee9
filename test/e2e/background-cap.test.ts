/** The server runs five steps at once, as Inngest Cloud's free plan does. That takes nine workers: it keeps four idle. */
import { expect, test } from "vitest";
import { DISTANT_CRON, statusOf, untilIdle } from "../checks/support.ts";
import { echo } from "../support/chat.ts";
import { gate, serve, until } from "../support/util.ts";
import { eachStack, USUAL_STACKS, withWorld } from "../support/world.ts";

const SIX = [1, 2, 3, 4, 5, 6];

eachStack(
  "lanes.background",
  (stack) => {
    test("leaves Inngest's other slots to people while tasks, events, checks and a summary hang", async (context) => {
      const free = gate();
      const visits = new Set();
      const site = await serve(async ({ url }, response) => {
        visits.add(url);
        await free.opened;
        response.end("Welcome");
      });
      context.onTestFinished(site.close);
      const checks = SIX.map((n) => ({ id: `site${n}`, kind: "http", url: `${site.url}/${n}`, timeoutMs: 80_000 }));
      const config = {
        lanes: { background: 4 },
        timeZone: "UTC",
        heartbeat: { cron: DISTANT_CRON, checks },
        routing: { queue: { batchMs: 0, debounceMs: 0 } },
      };

      await withWorld({ ...stack, config, inngestFlags: ["--queue-workers", "9"] }, async (world) => {
        const open = { now: 0, most: 0 };
        async function hang(answer) {
          open.most = Math.max(open.most, ++open.now);
          await free.opened;
          open.now -= 1;
          return answer;
        }
        await until(() => visits.size === checks.length, "every check to hang");

        const isSummary = (call) => call.prompt.startsWith("Summarize this conversation");
        const long = world.chat({ model: (call) => (isSummary(call) ? free.opened.then(() => "THE GIST") : "ok") });
        while (!long.calls.some(isSummary)) {
          await long.say(`${long.tagged("A")} ${`pad${long.calls.length} `.repeat(2500)}`);
          await long.settled();
        }

        const bosses = SIX.map(() => {
          const chat = world.chat({
            model(call) {
              if (call.isSystem) return echo(call);
              if (!call.prompt.includes("delegate this")) return hang("Found it.");
              const task = { title: "Research", task: chat.tagged("dig") };
              return call.results.length > 0 ? "On it." : { tools: [["delegate", task]] };
            },
          });
          return chat;
        });
        for (const boss of bosses) await boss.say("delegate this").then(() => boss.untilReplies(1));
        await until(() => open.now === 3, "three tasks to hang");

        // The last slot is kept for events.
        const alerted = [1, 2].map(() => world.chat({ model: () => hang("report") }));
        for (const chat of alerted) await chat.event("deploy.failed", "E");
        await until(() => open.now === 4, "an alert's turn to hang");
        const person = world.chat();
        await person.say("A");
        expect(await person.settled()).toEqual(["re: A"]);
        expect((await statusOf(world)).lanes).toMatchObject({
          system: { running: 1, waiting: 1 },
          subagent: { running: 3, waiting: 3 },
        });

        free.open();
        for (const boss of bosses) expect((await boss.untilReplies(2))[1]).toMatch(/Found it|report/);
        for (const chat of alerted) expect(await chat.untilReplies(1)).toEqual(["report"]);
        await untilIdle(world);
        expect(open.most).toBe(4);
        await until(async () => (await statusOf(world)).checks.filter(({ state }) => state === "ok").length === 6);
        await until(async () => {
          await long.say(`B${long.calls.length}`);
          await long.settled();
          return long.calls.at(-1).prompt.includes("THE GIST");
        });
      });
    });
  },
  USUAL_STACKS,
);
