/** The tests share a gateway. Each one that makes a check fail has that check, and its chat, to itself. */
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { afterAll, beforeAll, beforeEach, expect, test } from "vitest";
import { echo } from "../support/chat.ts";
import { gate, serve, until } from "../support/util.ts";
import { eachStack, sharedWorld, TOKEN } from "../support/world.ts";
import { beat, checksOf, DISTANT_CRON, statusOf, untilIdle, untilStarted } from "./support.ts";

const verdict = (ok, summary) => ({ tools: [["report_verdict", { ok, summary }]] });

function suite(stack) {
  /** What the watched systems answer, by path. */
  const answers = { "/stuck": () => ({ returns: true }), "/faulty": () => ({ returns: true }) };
  let systems;
  afterAll(() => systems?.close());

  const world = sharedWorld({
    ...stack,
    async env({ dir }) {
      systems = await serve(async ({ url }, response) => {
        const answer = (await answers[url]?.()) ?? { page: site.tagged("Welcome") };
        response.json(answer.status ?? 200, answer);
      });
      const http = (id, more = {}) => ({ id, kind: "http", url: `${systems.url}/${id}`, ...more });
      const checks = [
        http("site", { text: site.tagged("Welcome"), severity: "critical", chatId: site.id }),
        http("shop", { chatId: shop.id, deliver: "direct", alertAfter: 1 }),
        http("blog"),
        http("nightly", { cron: DISTANT_CRON }),
        { id: "port", kind: "tcp", host: "127.0.0.1", port: Number(new URL(systems.url).port) },
        { id: "disk", kind: "disk", path: dir.path, minFreePercent: 0 },
        { id: "plugin", kind: "command", command: ["echo", "OK"] },
        { id: "backup", kind: "deadman", withinMs: 3_600_000 },
        { id: "list", kind: "agent", chatId: list.id, deliver: "direct", alertAfter: 1 },
        { id: "sky", kind: "agent", file: "SKY.md", chatId: sky.id, deliver: "direct", alertAfter: 1 },
      ];
      const heartbeat = { cron: DISTANT_CRON, maxBacklog: 2, checks };
      const routing = { queue: { batchMs: 0 } };
      for (const file of ["HEARTBEAT.md", "SKY.md"])
        writeChecklist(file, "# Heartbeat\n\n<!-- Add items. -->\n- [ ]\n");
      return {
        USHER_CONFIG: resolve("test/checks/inngest.config.ts"),
        TEST_CONFIG: JSON.stringify({ notify: owner.id, timeZone: "utc", heartbeat, routing }),
        TEST_CHECK_URL: systems.url,
      };
    },
  });
  const [owner, site, shop, list, sky] = Array.from({ length: 5 }, () => world.chat());
  const sequential = test.sequential;
  /** For what depends on neither the store nor the engine. */
  const onOneStack = sequential.runIf(stack.engine === "embedded");

  function writeChecklist(file, text) {
    mkdirSync(join(world.dir.path, "workspace"), { recursive: true });
    writeFileSync(join(world.dir.path, "workspace", file), text);
  }

  /** What the first heartbeat left behind. It is recorded before any test can fail a check or send a message. */
  let first;
  beforeAll(async () => {
    await fetch((await untilStarted(world)).backup.pingUrl);
    first = {
      checks: Object.values(await beat(world)),
      status: await statusOf(world),
      calls: [...world.strayCalls, ...world.telegram.calls.filter(({ chat_id }) => chat_id)],
      tripwire: JSON.parse(readFileSync(join(world.dir.path, ".usher", "tripwire"), "utf8")),
      pid: world.gateway.child.pid,
    };
  });
  // Lanes and the backlog are counted over all chats.
  beforeEach(() => untilIdle(world));

  sequential("a heartbeat over twelve healthy checks leaves nothing pending, calls no model and sends nothing", () => {
    expect(first.checks.map(({ state }) => state)).toEqual(Array(12 + 3).fill("ok"));
    const { depth, outbox, counts, heartbeat } = first.status;
    expect({ depth, outbox, counts }).toEqual({ depth: { P0: 0, P1: 0, P2: 0, P3: 0 }, outbox: 0, counts: {} });
    expect(first.calls).toEqual([]);
    expect(heartbeat).toMatchObject({ lastAt: expect.any(Number), lastResultAt: expect.any(Number), stale: false });
    expect(first.tripwire).toMatchObject({ pid: first.pid, storeUp: true, stalled: [] });
  });

  sequential(
    "while one check hangs and the agent's is mid-call, other checks run and a person is answered",
    async () => {
      const [hanging, release] = [gate(), gate()];
      const [judge, person] = [world.chat(), world.chat()];
      const toldBefore = owner.replies.length;
      answers["/stuck"] = () => {
        hanging.open();
        return release.opened.then(() => ({ returns: { ok: true, summary: "at last" } }));
      };
      judge.model = () => release.opened.then(() => verdict(true, "all is well"));
      writeChecklist("HEARTBEAT.md", `- ${judge.tagged("Is the moon up?")}`);
      const slow = beat(world, "stuck", "list");
      const [, call] = await Promise.all([hanging.opened, judge.untilCall()]);

      await person.say("hello");
      expect(await person.settled()).toEqual(["re: hello"]);
      expect((await beat(world, "port")).port.state).toBe("ok");
      expect((await statusOf(world)).lanes.check.running).toBe(1);
      expect(call.aborted).toBe(false);
      release.open();
      expect(await slow).toMatchObject({
        stuck: { summary: "at last" },
        list: { state: "ok", summary: "all is well" },
      });
      expect(person.calls[0].prompt).not.toContain("moon");
      expect(call.prompt).not.toContain("hello");
      expect([...list.replies, ...owner.replies.slice(toldBefore)]).toEqual([]);
    },
  );

  onOneStack("the agent's finding alerts, and so does its giving no verdict", async () => {
    const judge = world.chat({ model: () => verdict(false, "the moon is down") });
    writeChecklist("SKY.md", `- ${judge.tagged("Is the moon up?")}`);
    await beat(world, "sky");
    await sky.untilReplies(1);
    judge.model = () => ({ status: 400 });
    await beat(world, "sky");
    expect(await sky.untilReplies(2)).toEqual([
      "Check sky is failing (warning): the moon is down",
      expect.stringContaining("in a new way (warning): the agent gave no verdict"),
    ]);
  });

  sequential(
    "ten failures around a crash, then a pass, give one alert and one recovery, with the model down",
    async () => {
      site.model = () => ({ status: 401 });
      answers["/site"] = () => ({ page: "Under construction" });
      for (let failures = 1; failures <= 10; failures++) {
        expect((await beat(world, "site")).site).toMatchObject({ state: "failing", failures });
        if (failures === 1) expect((await checksOf(world)).site.alertingSince).toBe(null);
        if (failures !== 5) continue;
        await site.untilReplies(1);
        await site.settled();
        await world.gateway.kill();
        await world.gateway.start();
      }
      answers["/site"] = undefined;
      await beat(world, "site");
      await beat(world, "site");
      await site.untilReplies(2);
      expect(await site.settled()).toEqual([
        expect.stringMatching(
          /^Check site is failing \(critical\): 127.0.0.1:\d+ answered 200.*without the text "Welcome"/,
        ),
        expect.stringMatching(/^Check site has recovered after/),
      ]);
    },
  );

  onOneStack("/mute silences a check until it is lifted, and /checks shows how each stands", async () => {
    expect(await owner.command("/mute shop 2")).toMatch(/^Use \/mute/);
    expect(await owner.command("/mute shoe 2h")).toMatch(/no check named shoe/);
    expect(await owner.command("/mute shop 2h")).toBe("shop is muted for 2h.");
    answers["/shop"] = () => ({ status: 500 });
    expect((await beat(world, "shop")).shop).toMatchObject({ mutedUntil: expect.any(Number) });
    await until(async () => (await checksOf(world)).shop.alertingSince);
    const listing = await owner.command("/checks");
    expect(listing).toMatch(/^shop: failing \(muted for 2h\), .* answered 500/);
    expect(listing).toMatch(/^disk: ok, /m);
    expect(listing).not.toContain("key=");
    expect(await shop.settled()).toEqual([]);

    await owner.command("/mute shop off");
    await beat(world, "shop");
    await shop.untilReplies(1);
    expect(await shop.settled()).toEqual([expect.stringMatching(/^Check shop is failing/)]);
  });

  onOneStack("a function that throws or returns no verdict has failed, and its words lose their secrets", async () => {
    const run = async (answer) => {
      answers["/faulty"] = () => answer;
      return (await beat(world, "faulty")).faulty;
    };
    expect(await run({ throws: `${TOKEN} was refused` })).toMatchObject({
      state: "failing",
      summary: "[redacted] was refused",
    });
    await run({ returns: true });
    expect((await run({ returns: "fine" })).summary).toMatch(/must return true, false or/);
    expect((await world.api("/v1/heartbeat?check=nope", {})).body.error.message).toMatch(/no check named nope/);
  });

  onOneStack("a backlog fails a built-in check until it has cleared", async () => {
    const release = gate();
    const chat = world.chat({ model: (call) => release.opened.then(() => echo(call)) });
    await chat.command("/queue collect");
    await chat.say("A");
    await chat.untilCall();
    for (const text of ["B", "C", "D"]) await chat.say(text);
    const backlog = async () => (await beat(world, "usher.backlog"))["usher.backlog"];
    expect(await backlog()).toMatchObject({ state: "failing", summary: "3 waiting for a turn, 0 waiting to be sent" });
    release.open();
    await chat.settled();
    expect((await backlog()).state).toBe("ok");
  });

  onOneStack("a reply that the platform refuses fails a built-in check, which tells the owner", async () => {
    const person = world.chat();
    world.telegram.beforeSend.set(person.platformId, () => ({ error_code: 403, description: "Forbidden: blocked" }));
    await person.event("note", "lost", { deliver: "direct" });
    await until(async () => (await statusOf(world)).failedDeliveries.length > 0);
    await beat(world, "usher.deliveries");
    await beat(world, "usher.deliveries");
    await until(() => new RegExp(`usher.deliveries is failing.*${person.id}:`).test(owner.replies.at(-1)));
  });
}

eachStack("the heartbeat", suite);
