/** Incidents and reminders through a real gateway. The tests share it, but no subject or chat. */

import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { afterAll, expect, test } from "vitest";
import { beat, DISTANT_CRON, untilStarted } from "../checks/support.ts";
import { startAlertmanager } from "../support/processes.ts";
import { throttled } from "../support/telegram.ts";
import { gate, never, serve, until } from "../support/util.ts";
import { eachStack, found, sharedWorld, TOKEN } from "../support/world.ts";

const SEED = Number(process.env.TEST_SEED ?? 20_260_101);
const DOWN = { error_code: 502, description: "Bad Gateway" };

function suite(stack) {
  let site;
  afterAll(() => site?.close());
  const broken = () => join(world.dir.path, "broken");

  const world = sharedWorld({
    ...stack,
    async env() {
      site = await serve((_, response) =>
        existsSync(broken()) ? response.writeHead(503).end("pool exhausted") : response.end(),
      );
      const checks = [
        { id: "site", kind: "http", url: `${site.url}/health`, severity: "critical", chatId: ops.id, escalate: [] },
        {
          id: "job",
          kind: "deadman",
          withinMs: 3_600_000,
          severity: "critical",
          deliver: "direct",
          chatId: first.id,
          escalate: [{ after: "2s", chatId: second.id }],
        },
      ];
      const config = {
        notify: owner.id,
        timeZone: "UTC",
        leaseMs: 3000,
        replyExpiryMs: 4000,
        access: { untrusted: "ask" },
        routing: { queue: { batchMs: 0 } },
        heartbeat: { cron: DISTANT_CRON, builtIn: false, checks },
        agent: { exec: true },
      };
      return { TEST_CONFIG: JSON.stringify(config) };
    },
  });
  const [owner, ops, first, second] = Array.from({ length: 4 }, () => world.chat());
  /** These use the chat `notify`, the one stray model, or a restart. */
  const alone = test.sequential;
  const wordsIn = (chat, pattern) => chat.replies.flatMap((text) => text.match(pattern) ?? []);

  const alert = (alertname, status, more = {}) => {
    const labels = { alertname, severity: "critical" };
    const alerts = [{ status, labels, fingerprint: alertname, startsAt: "2026-01-05T10:00:00Z", ...more }];
    return world.api("/webhooks/alertmanager", { alerts });
  };

  /** Has the chat's agent schedule these prompts, each for a moment from now. */
  async function schedule(chat, prompts, when = { in: "0.1s" }) {
    const tools = prompts.map((prompt) => ["schedule", { action: "create", prompt, ...when }]);
    chat.model = (call) => (call.results.length === 0 ? { tools } : "planned");
    await chat.say("plan");
    await until(() => chat.replies.includes("planned"));
  }

  test("down, up and down from one source are all told, and only a direct repeat is a duplicate", async () => {
    const chat = world.chat();
    const fates = [];
    for (const text of ["DOWN", "UP", "DOWN", "DOWN"])
      fates.push(await world.fate(await chat.event("monitor", text, { deliver: "direct" })));
    expect(fates).toEqual(["notified", "notified", "notified", "duplicate"]);
  });

  alone("the alerts of one notification are one message", async () => {
    const alerts = ["x", "y", "z"].map((name) => ({
      status: "firing",
      labels: { alertname: `Group-${name}` },
      fingerprint: name,
      startsAt: "2026-01-05T10:00:00Z",
    }));
    world.strayModel = () => ({ status: 400 });
    await world.api("/webhooks/alertmanager", { alerts });
    expect((await until(() => owner.replies.find((text) => text.includes("Group-")))).match(/Group-./g)).toHaveLength(
      3,
    );
  });

  test("an event cannot speak for a check, and a state needs a subject", async () => {
    const problem = async (more) =>
      (await world.api("/v1/events", { type: "t", text: "fine", ...more })).body.error.message;
    expect(await problem({ subject: "site", state: "resolved" })).toMatch(/names the check site/);
    expect(await problem({ state: "firing" })).toMatch(/state.*needs a "subject"/);
  });

  test("where there are no buttons an alert says what to type, whatever its subject", async () => {
    const chatId = "web:typing";
    const texts = async () => (await world.api(`/v1/chats/${chatId}/messages`)).body.messages.map(({ text }) => text);
    const subject = `orders db <b>${"é".repeat(200)}`;
    await world.fate(
      (await world.api("/v1/events", { type: "deploy.failed", text: "It is down", subject, chatId, deliver: "direct" }))
        .body.id,
    );
    const [, command] = /^It is down\n\nAnswer (\/ack \w{8}), \/mute \w{8} 1h or \/look \w{8}\.$/.exec(
      (await texts())[0],
    );
    await world.fate((await world.api("/v1/messages", { chatId, text: command, sender: "Ann" })).body.id);
    const { incidents } = (await world.api(`/v1/incidents?subject=${encodeURIComponent(subject)}`)).body;
    expect(incidents).toMatchObject([{ subject, state: "firing", acknowledgedBy: "Ann" }]);
  });

  test("a reminder is tried again while the model is down, and its whole text is sent if the model refuses", async () => {
    const [chat, refused] = [world.chat(), world.chat()];
    const late = world.chat({ model: () => ({ status: 503, headers: { "retry-after": "60" } }) });
    const long = `Remind me ${"to take the bread out, ".repeat(20)}please`;
    await Promise.all([
      schedule(chat, [late.tagged("tea")]),
      schedule(refused, [world.chat({ model: () => ({ status: 400 }) }).tagged(long)]),
    ]);
    await until(async () => (await world.api("/v1/journal?q=for another try")).body.entries.length > 0);
    late.model = () => "Time for tea.";
    await until(() => chat.replies.includes("Time for tea."));
    expect(refused.replies).toContainEqual(expect.stringContaining(long));
  });

  test("one chat's slow schedules hold up no other chat's reminder, and /schedules lists and cancels", async () => {
    const [slow, quick, planner] = [world.chat(), world.chat(), world.chat()];
    const release = gate();
    const stuck = world.chat({ model: () => release.opened.then(() => ({ tools: [["stay_silent"]] })) });
    await schedule(
      slow,
      Array.from({ length: 9 }, (_, index) => stuck.tagged(`dig ${index}`)),
    );
    await stuck.untilCall();
    await schedule(quick, [world.chat({ model: () => "Time for tea." }).tagged("tea")]);
    await until(() => quick.replies.includes("Time for tea."));
    release.open();

    await schedule(planner, ["water", "feed"], { cron: "0 4 29 2 *" });
    const [, id] = /^(\w+): .*"water"$/m.exec(await planner.command("/schedules"));
    expect(await planner.command(`/schedules cancel ${id}`)).toBe('Cancelled: "water".');
    expect((await planner.command("/schedules")).match(/water|feed/g)).toEqual(["feed"]);
  });

  alone(
    "the site fails, the agent shows why, an approved command mends it, and `usher why` has the chain",
    async () => {
      const steps = [
        ["read_check", { id: "site" }],
        ["exec", { command: `rm ${broken()}` }],
        ["run_check", { id: "site" }],
      ];
      world.strayModel = ({ isSystem, prompt, results }) => {
        if (isSystem) return prompt.match(/site (is failing|has recovered)/g).at(-1);
        return results.length < steps.length
          ? { tools: [steps[results.length]] }
          : `It said: ${/pool \w+/.exec(results[0])}`;
      };
      const press = async (label) => {
        const button = await until(() =>
          world.telegram.screen
            .repliesIn(ops.id)
            .flatMap(({ buttons }) => buttons ?? [])
            .find((each) => each.label === label),
        );
        const { from, chat } = ops.update("").message;
        await ops.deliver({ callback_query: { id: label, from, message: { chat }, data: button.command } });
      };
      await untilStarted(world);
      writeFileSync(broken(), "");
      for (const _ of [1, 2]) await beat(world, "site");
      const story = async () => (await world.api("/v1/incidents?subject=site")).body.incidents[0]?.story ?? [];
      await until(async () => (await story()).at(-1)?.what === "told");
      for (const label of ["Acknowledge", "Look into it", "Approve"]) await press(label);
      await until(() => ops.replies.includes("site has recovered"));
      expect(await ops.settled()).toEqual([
        "site is failing",
        expect.stringMatching(/^Acknowledged site/),
        expect.stringMatching(/^May I run exec/),
        "Approved.",
        "It said: pool exhausted",
        "site has recovered",
      ]);

      await until(async () => (await story()).at(-1).what === "told");
      const chain =
        /failed .*answered 503.*told.*acknowledged +by User 2.*looked_into.*approved +exec.*recovered.*told/s;
      const { messageId } = (await story()).find(({ what }) => what === "told");
      for (const { output } of await Promise.all(["site", messageId].map((id) => world.cli(["why", id]))))
        expect(output).toMatch(chain);
      expect(await ops.command("/incidents")).toMatch(
        /^site: failed for .* ago, acknowledged by User 2: Check site is failing/m,
      );
    },
  );

  alone(
    "an alert that expires while the platform is down is told when it is back, and ends though its start has moved",
    async () => {
      world.strayModel = ({ prompt }) => prompt.match(/Outage (is firing|has resolved)/g).at(-1);
      world.telegram.beforeSend.set(owner.platformId, () => DOWN);
      await until(async () => {
        await alert("Outage", "firing");
        return (await world.api(`/v1/journal?chatId=${owner.id}&q=expired`)).body.entries.length > 0;
      });
      world.telegram.beforeSend.delete(owner.platformId);
      await until(() => wordsIn(owner, /Outage is firing/).length > 0);
      await alert("Outage", "firing");
      await alert("Outage", "resolved", { startsAt: "2026-01-05T09:00:00Z", endsAt: new Date().toISOString() });
      await until(() => wordsIn(owner, /Outage has resolved/).length > 0);
      expect(wordsIn(owner, /Outage (?:is firing|has resolved)/g)).toEqual(["Outage is firing", "Outage has resolved"]);
    },
  );

  alone.skipIf(!found.alertmanager)(
    "a real Alertmanager fires, resolves and fires again",
    async ({ onTestFinished }) => {
      world.strayModel = ({ prompt }) => prompt.match(/HighLoad (is firing|has resolved)/g).at(-1);
      const alertmanager = await startAlertmanager(
        found.alertmanager,
        world.dir.path,
        `${world.gateway.url}/webhooks/alertmanager`,
        TOKEN,
      );
      onTestFinished(() => alertmanager.kill());
      const expected = [];
      for (const word of ["is firing", "has resolved", "is firing"]) {
        const endsAt = new Date(Date.now() + (word === "is firing" ? 3_600_000 : 0));
        const body = JSON.stringify([{ labels: { alertname: "HighLoad", severity: "critical" }, endsAt }]);
        const response = await fetch(`${alertmanager.url}/api/v2/alerts`, {
          method: "POST",
          headers: { "content-type": "application/json" },
          body,
        });
        expect(response.status).toBe(200);
        expected.push(`HighLoad ${word}`);
        await until(() => wordsIn(owner, /^HighLoad .*/).length >= expected.length);
      }
      expect(await owner.command("/ack HighLoad")).toMatch(/^Acknowledged HighLoad/);
      await owner.settled();
      expect(wordsIn(owner, /^HighLoad .*/)).toEqual(expected);
    },
  );

  alone(
    "through flaps, a busy chat, refusals and a kill -9, last words are true and an alert escalates once",
    async () => {
      const chat = world.chat({
        model: ({ isSystem, said }) => (isSystem ? { status: 400 } : said.includes("hang") ? never : "hi"),
      });
      if (stack.store === "redis") await world.addGateway();
      const truth = { a: "resolved", b: "resolved" };
      const flap = (name) => {
        truth[name] = truth[name] === "firing" ? "resolved" : "firing";
        return chat.event("deploy.failed", `${name}:${truth[name]}`, {
          subject: name,
          state: truth[name],
          deliver: name === "a" ? "direct" : undefined,
        });
      };
      const acts = {
        a: () => flap("a"),
        b: () => flap("b"),
        busy: () => chat.say("hang"),
        free: () => chat.deliver(chat.update("/new")),
        down: () => world.telegram.beforeSend.set(chat.platformId, () => DOWN),
        up: () => world.telegram.beforeSend.delete(chat.platformId),
      };
      const random = fc.sample(fc.constantFrom(..."aaabbb", ...Object.keys(acts)), { seed: SEED, numRuns: 40 });
      for (const act of random.slice(0, 20)) await acts[act]();

      // The gateway dies between a job's alert and its escalation, with nothing of this chat's in the middle of a send.
      const { pingUrl } = (await untilStarted(world)).job;
      world.telegram.beforeSend.set(chat.platformId, () => throttled(2));
      await fetch(`${pingUrl}/fail`);
      await until(async () => (await first.history()).length > 0);
      await world.gateway.kill();
      await world.gateway.start();
      for (const act of [...random.slice(20), "up", "free"]) await acts[act]();
      for (const name of ["a", "b"]) if (truth[name] !== (name === "a" ? "firing" : "resolved")) await flap(name);

      const told = (name) => wordsIn(chat, new RegExp(`(?<=${name}:)\\w+`, "g"));
      await until(async () => told("a").at(-1) === "firing" && told("b").at(-1) !== "firing" && !(await chat.status()));
      for (const words of ["a", "b"].map(told))
        expect(words).toEqual(words.map((_, index) => (index % 2 ? "resolved" : "firing")));

      await until(async () => (await second.history()).length > 0);
      await fetch(pingUrl);
      await Promise.all([first.untilReplies(2), second.untilReplies(2)]);
      const recovery = expect.stringMatching(/^Check job has recovered/);
      expect(await first.settled()).toEqual([expect.stringMatching(/^Check job is failing/), recovery]);
      expect(await second.settled()).toEqual([
        expect.stringMatching(/^Nobody has acknowledged this for 2s.\nCheck job/),
        recovery,
      ]);
    },
  );
}

eachStack("incidents", suite);
