import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { afterAll, expect, test } from "vitest";
import { echo } from "../support/chat.ts";
import { gate, serve, until } from "../support/util.ts";
import { eachStack, sharedWorld, TOKEN } from "../support/world.ts";
import { beat, checksOf, DISTANT_CRON, statusOf } from "./support.ts";

const verdict = (ok, summary) => ({ tools: [["report_verdict", { ok, summary }]] });

function suite(stack) {
  /** What the watched systems answer, by path. */
  const answers = { "/own": () => ({ returns: true }) };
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
        http("site", { text: site.tagged("Welcome"), severity: "critical", chatId: "telegram:2" }),
        http("shop", { chatId: "telegram:3", deliver: "direct", alertAfter: 1 }),
        http("blog"),
        http("nightly", { cron: DISTANT_CRON }),
        { id: "port", kind: "tcp", host: "127.0.0.1", port: Number(new URL(systems.url).port) },
        { id: "disk", kind: "disk", path: dir.path, minFreePercent: 0 },
        { id: "plugin", kind: "command", command: ["echo", "OK"] },
        { id: "backup", kind: "deadman", withinMs: 3_600_000 },
        { id: "list", kind: "agent", chatId: "telegram:4", deliver: "direct", alertAfter: 1 },
      ];
      const heartbeat = { cron: DISTANT_CRON, maxBacklog: 2, checks };
      const routing = { queue: { batchMs: 0 } };
      writeChecklist("# Heartbeat\n\n<!-- Add items. -->\n- [ ]\n");
      return {
        USHER_CONFIG: resolve("test/checks/inngest.config.ts"),
        TEST_CONFIG: JSON.stringify({ notify: "telegram:1", timeZone: "utc", heartbeat, routing }),
        TEST_CHECK_URL: `${systems.url}/own`,
      };
    },
  });
  const [owner, site, shop, list, judge, person] = Array.from({ length: 6 }, () => world.chat());
  const sequential = test.sequential;
  /** For what depends on neither the store nor the engine. */
  const onOneStack = sequential.runIf(stack.engine === "embedded");

  function writeChecklist(text) {
    mkdirSync(join(world.dir.path, "workspace"), { recursive: true });
    writeFileSync(join(world.dir.path, "workspace", "HEARTBEAT.md"), text);
  }

  sequential(
    "a heartbeat over ten healthy checks leaves nothing pending, calls no model and sends nothing",
    async () => {
      const checks = Object.values(await beat(world));
      expect(checks.map(({ state }) => state)).toEqual(Array(10 + 3).fill("ok"));
      const { depth, outbox, counts, heartbeat } = await statusOf(world);
      expect({ depth, outbox, counts }).toEqual({ depth: { P0: 0, P1: 0, P2: 0, P3: 0 }, outbox: 0, counts: {} });
      expect([...world.strayCalls, ...world.telegram.calls.filter(({ chat_id }) => chat_id)]).toEqual([]);
      expect(heartbeat).toMatchObject({ lastAt: expect.any(Number), lastResultAt: expect.any(Number), stale: false });
      const tripwire = JSON.parse(readFileSync(join(world.dir.path, ".usher", "tripwire"), "utf8"));
      expect(tripwire).toMatchObject({ pid: world.gateway.child.pid, storeUp: true, stalled: [] });
    },
  );

  sequential(
    "while one check hangs and the agent's is mid-call, other checks run and a person is answered",
    async () => {
      const [hanging, release] = [gate(), gate()];
      answers["/own"] = () => {
        hanging.open();
        return release.opened.then(() => ({ returns: { ok: true, summary: "at last" } }));
      };
      judge.model = () => release.opened.then(() => verdict(true, "all is well"));
      writeChecklist(`- ${judge.tagged("Is the moon up?")}`);
      const slow = beat(world, "own", "list");
      const [, call] = await Promise.all([hanging.opened, judge.untilCall()]);

      await person.say("hello");
      expect(await person.settled()).toEqual(["re: hello"]);
      expect((await beat(world, "port")).port.state).toBe("ok");
      expect((await statusOf(world)).lanes.cron.running).toBe(1);
      expect(call.aborted).toBe(false);
      release.open();
      expect(await slow).toMatchObject({ own: { summary: "at last" }, list: { state: "ok", summary: "all is well" } });
      expect(person.calls[0].prompt).not.toContain("moon");
      expect(call.prompt).not.toContain("hello");
      expect([...list.replies, ...owner.replies]).toEqual([]);
    },
  );

  onOneStack("the agent's finding alerts, and so does its giving no verdict", async () => {
    judge.model = () => verdict(false, "the moon is down");
    await beat(world, "list");
    await list.untilReplies(1);
    judge.model = () => ({ status: 400 });
    await beat(world, "list");
    expect(await list.untilReplies(2)).toEqual([
      "Check list is failing (warning): the moon is down",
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
    expect((await beat(world, "shop")).shop).toMatchObject({ mutedUntil: expect.any(Number), alertingSince: null });
    const listing = await owner.command("/checks");
    expect(listing).toMatch(/^shop: failing \(muted for 2h\), .* answered 500/);
    expect(listing).toMatch(/^disk: ok, /m);
    expect(listing).not.toContain("key=");

    await owner.command("/mute shop off");
    await beat(world, "shop");
    await shop.untilReplies(1);
    expect(await shop.settled()).toEqual([expect.stringMatching(/^Check shop is failing/)]);
  });

  onOneStack("a function that throws or returns no verdict has failed, and its words lose their secrets", async () => {
    answers["/own"] = () => ({ throws: `${TOKEN} was refused` });
    expect((await beat(world, "own")).own).toMatchObject({ state: "failing", summary: "[redacted] was refused" });
    answers["/own"] = () => ({ returns: true });
    await beat(world, "own");
    answers["/own"] = () => ({ returns: "fine" });
    expect((await beat(world, "own")).own.summary).toMatch(/must return true, false or/);
    expect((await world.api("/v1/heartbeat?check=nope", {})).body.error.message).toMatch(/no check named nope/);
  });

  onOneStack("a job pings its own URL, and no other check's", async () => {
    const { pingUrl, summary } = (await checksOf(world)).backup;
    expect(summary).toMatch(/no ping yet/);
    expect((await fetch(pingUrl.replace("backup", "site"))).status).toBe(401);
    expect((await fetch(pingUrl.split("?")[0])).status).toBe(401);
    expect((await fetch(pingUrl)).status).toBe(200);
    expect((await beat(world, "backup")).backup.summary).toMatch(/the last ping was/);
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
    world.telegram.beforeSend.set(person.platformId, () => ({ error_code: 403, description: "Forbidden: blocked" }));
    await person.event("note", "lost", { deliver: "direct" });
    await until(async () => (await statusOf(world)).failedDeliveries.length > 0);
    await beat(world, "usher.deliveries");
    await beat(world, "usher.deliveries");
    await until(() => /usher.deliveries is failing.*telegram:6/.test(owner.replies.at(-1)));
  });
}

eachStack("the heartbeat", suite);
