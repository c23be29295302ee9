/** Sources, the digest, schedules and the watchdog share one world, since starting one costs more than they do. */
import { createHmac, randomUUID } from "node:crypto";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { Redis } from "ioredis";
import { beforeEach, expect, test } from "vitest";
import { echo } from "../support/chat.ts";
import { until } from "../support/util.ts";
import { eachStack, sharedWorld } from "../support/world.ts";
import { DISTANT_CRON, QUIET_NOW, seed, statusOf, untilIdle } from "./support.ts";

const EXAMPLES = createRequire(import.meta.url)("@octokit/webhooks-examples");
const SECRET = "stand-in-github-secret";
const ALERT_TOKEN = "stand-in-alertmanager-token";
const DAY_MS = 86_400_000;

function suite(stack) {
  const onRedis = stack.store === "redis";
  /** Whether the config file, as last written, has quiet hours. */
  let isQuiet;
  const world = sharedWorld({
    ...stack,
    env: () => ({
      USHER_CONFIG: writeConfig({ quiet: true }),
      GITHUB_WEBHOOK_SECRET: SECRET,
      ALERTMANAGER_TOKEN: ALERT_TOKEN,
    }),
  });
  const [owner, daily] = [world.chat(), world.chat()];
  const sequential = test.sequential;
  /** For what depends on neither the store nor the engine. */
  const onOneStack = sequential.runIf(stack.engine === "embedded");
  const message = async (id) => (await world.api(`/v1/messages/${id}`)).body;
  const told = (pattern) => owner.replies.filter((text) => pattern.test(text));

  // Several tests send events to the owner. Those carry no chat's tag, so `strayModel` answers them.
  beforeEach(async () => {
    await untilIdle(world);
    world.strayModel = echo;
  });

  function writeConfig({ quiet }) {
    isQuiet = quiet;
    const path = join(world.dir.path, "config.json");
    const checks = [{ id: "disk", kind: "disk", path: ".", minFreePercent: 0, timeoutMs: 500 }];
    const config = {
      notify: owner.id,
      timeZone: "UTC",
      heartbeat: { cron: DISTANT_CRON, graceMs: 2000, builtIn: false, checks },
      digest: { cron: DISTANT_CRON },
      schedules: [{ id: "brief", cron: DISTANT_CRON, prompt: daily.tagged("Brief me"), chatId: daily.id }],
      routing: { queue: { batchMs: 0 }, events: { autoAckMs: 0 } },
      quietHours: quiet ? QUIET_NOW : undefined,
    };
    writeFileSync(path, JSON.stringify(config));
    return path;
  }

  const stopGateways = () => Promise.all(world.gateways.map((gateway) => gateway.kill("SIGTERM")));
  const startGateways = () => Promise.all(world.gateways.map((gateway) => gateway.start()));
  const ensureTwoGateways = () => world.gateways[1] ?? world.addGateway();

  /** A change takes a restart. The tests are listed so that, unless they are shuffled, none needs one. */
  async function ensureQuietHours(quiet) {
    if (quiet === isQuiet) return;
    await stopGateways();
    writeConfig({ quiet });
    await startGateways();
  }

  function github(event, payload, { id = randomUUID(), secret = SECRET, body = JSON.stringify(payload) } = {}) {
    const signature = `sha256=${createHmac("sha256", secret).update(body).digest("hex")}`;
    const headers = { "x-github-event": event, "x-github-delivery": id, "x-hub-signature-256": signature };
    return world.api("/webhooks/github", body, { headers });
  }

  /** Has the agent call its `schedule` tool once with each input, and returns what it was told. */
  async function useSchedule(chat, ...inputs) {
    let results;
    chat.model = (call) => {
      if (!call.said.includes("plan")) return "Time for tea. Shall I order some?";
      if (call.results.length === 0) return { tools: inputs.map((input) => ["schedule", input]) };
      results = call.results;
      return "planned";
    };
    await chat.say("plan");
    await chat.settled();
    return results;
  }

  sequential("quiet hours hold P2 for one digest and never P1, and noise alone makes no digest", async () => {
    await ensureQuietHours(true);
    const sleeper = world.chat();
    const digest = async () => {
      const before = (await statusOf(world)).heartbeat.lastDigestAt;
      expect((await world.api("/v1/digest", {})).status).toBe(202);
      await until(async () => (await statusOf(world)).heartbeat.lastDigestAt !== before);
      return sleeper.settled();
    };
    expect(await world.fate(await sleeper.event("test.passed", "green"))).toBe("auto_acked");
    expect(await digest()).toEqual([]);

    for (const text of ["v1 is out", "v2 is out"]) {
      expect(await world.fate(await sleeper.event("deploy.succeeded", text))).toBe("summarized");
    }
    expect(await world.fate(await sleeper.event("deploy.failed", "v3 broke", { deliver: "direct" }))).toBe("notified");
    expect(await digest()).toEqual(["v3 broke", "report"]);
    expect(await digest()).toHaveLength(2);
    expect(sleeper.calls).toHaveLength(1);
    expect(sleeper.calls[0].prompt).toMatch(/2 events came during quiet hours.*v1 is out.*v2 is out.*1 routine event/s);
  });

  onOneStack("every example of a GitHub webhook is accepted", async () => {
    const statuses = [];
    for (const { name, examples } of EXAMPLES) {
      statuses.push(...(await Promise.all(examples.map(async (payload) => (await github(name, payload)).status))));
    }
    expect(statuses).toEqual(Array(329).fill(202));
  });

  onOneStack("a GitHub delivery must be signed, may be a form, and counts once", async () => {
    const payload = { deployment: { environment: "prod & co", ref: "v7" }, deployment_status: { state: "failure" } };
    const form = { id: "one", body: new URLSearchParams({ payload: JSON.stringify(payload) }).toString() };
    expect((await github("deployment_status", payload, { secret: "another" })).status).toBe(401);
    expect((await github("deployment_status", payload, { body: "{" })).body.error.message).toMatch(/not valid JSON/);
    expect((await github("", payload)).body.error.message).toMatch(/x-github-event/);
    const { id } = (await github("deployment_status", payload, form)).body;
    expect((await github("deployment_status", payload, { id: "one" })).body.id).toBe(id);
    expect(await message(id)).toMatchObject({ priority: "P1", text: expect.stringMatching(/v7 to prod & co failed/) });
    expect(await world.fate(id)).toBe("notified");
    await owner.settled();
  });

  onOneStack("the agent makes, lists and cancels schedules, for its own chat and up to a limit", async () => {
    const [planner, stranger] = [world.chat(), world.chat()];
    const weekly = { action: "create", prompt: "Water the plants", cron: "0 9 29 2 *", timeZone: "Asia/Tokyo" };
    const results = await useSchedule(planner, { ...weekly, cron: "soon" }, weekly, { action: "list" });
    expect(results[0]).toMatch(/"cron" is not valid/);
    expect(results[2]).toMatch(/^\w+: "0 9 29 2 \*", next at \d+-02-29 09:00 Asia\/Tokyo: "Water the plants"$/);
    const cancel = { action: "cancel", id: results[2].split(":")[0] };
    expect(await useSchedule(stranger, { action: "list" }, cancel)).toEqual([
      "This chat has no schedules.",
      expect.stringMatching(/has no schedule/),
    ]);
    const others = Array.from({ length: 20 }, (_, plant) => ({ ...weekly, prompt: `Water plant ${plant}` }));
    const many = await useSchedule(planner, ...others, cancel, weekly);
    expect(many.slice(18).map((text) => /Scheduled|limit|Cancelled/.exec(text)?.[0])).toEqual([
      "Scheduled",
      "limit",
      "Cancelled",
      "Scheduled",
    ]);
  });

  sequential("a one-off runs apart from the conversation, which then knows what it asked", async () => {
    await ensureQuietHours(true);
    const chat = world.chat();
    await useSchedule(chat, { action: "create", prompt: chat.tagged("Mention tea"), in: "0.1s" });
    await until(() => chat.replies.includes("Time for tea. Shall I order some?"));
    expect(chat.calls.flatMap(({ prompt }) => (/^plan$/m.test(prompt) ? [] : prompt))).toEqual([
      expect.stringContaining("Mention tea"),
    ]);
    await until(async () => (await statusOf(world)).schedules.every(({ chatId }) => chatId !== chat.id));
    await chat.say("yes");
    await chat.settled();
    expect(chat.calls.at(-1).prompt).toMatch(/Shall I order some\?\nyes$/);
  });

  onOneStack("the tripwire file is written again and again", async () => {
    const { tripwire } = (await statusOf(world)).heartbeat;
    const removedAt = Date.now();
    rmSync(tripwire);
    await until(() => existsSync(tripwire) && JSON.parse(readFileSync(tripwire, "utf8")).at >= removedAt);
  });

  /** Stops the gateways, ages the store by three days, starts everything again, and checks what runs late. */
  async function expectOneLateRunOfEach() {
    await stopGateways();
    const then = Date.now() - 3 * DAY_MS;
    // As format 1 left it, if a run died between deciding on a recovery and announcing it.
    const pending = [{ id: "1", type: "check.recovered", priority: "P2", text: "Left behind" }];
    const last = { ok: true, asOf: then, at: then };
    const disk = { last, streak: { count: 1, since: then }, incident: null, incidents: 1, mutedUntil: 0, pending };
    const brief = { id: "brief", cron: DISTANT_CRON, timeZone: "UTC", nextAt: then };
    await seed(world, { schedules: { config: [brief] }, pulse: { heartbeat: then }, checks: { disk } });

    daily.model = () => "Your brief.";
    world.strayModel = (call) => (/Left behind/.test(call.prompt) ? "It was left behind." : echo(call));
    writeConfig({ quiet: false });
    if (stack.engine === "inngest") await world.inngest.start();
    await Promise.all([startGateways(), onRedis && ensureTwoGateways()]);
    await until(async () => {
      const { checks, heartbeat } = await statusOf(world);
      return checks[0].checkedAt > then && heartbeat.lastAt > then && !heartbeat.stale;
    });
    await until(() => daily.replies.length > 0 && told(/left behind/).length > 0);
    await untilIdle(world);
    expect(daily.replies).toEqual(["Your brief."]);
    expect(told(/left behind/)).toHaveLength(1);
    expect(daily.calls.filter(({ prompt }) => /Brief me.*runs 3d late/s.test(prompt))).toHaveLength(1);
    expect((await statusOf(world)).schedules.find(({ id }) => id === "brief").nextAt).toBeGreaterThan(Date.now());
  }

  onOneStack(
    "three days of downtime give one late run of each thing, however many processes return",
    expectOneLateRunOfEach,
  );

  sequential.runIf(stack.engine === "inngest")(
    "stopping Inngest produces the watchdog's notice, and three days of downtime then give one late run of each thing",
    async () => {
      await ensureQuietHours(true);
      await world.inngest.kill();
      expect((await world.api("/v1/heartbeat", {})).body.error.code).toBe("engine_unavailable");
      await until(() => told(/background work has stopped.*Overdue: heartbeat/).length > 0);
      // Of two processes, the other may have seen it first.
      await until(async () => (await statusOf(world)).health.stalled.length > 0);
      expect(await statusOf(world)).toMatchObject({ heartbeat: { stale: true }, health: { stalled: ["heartbeat"] } });
      await owner.settled();

      await expectOneLateRunOfEach();
      await until(() => told(/has resumed/).length > 0);
      expect(told(/background work/)).toHaveLength(2);
    },
  );

  onOneStack("an Alertmanager alert is told as it fires and as it resolves, however often it is sent", async () => {
    // Quiet hours would hold "resolved" for the digest.
    await ensureQuietHours(false);
    world.strayModel = ({ prompt }) => prompt.match(/HighLoad (is firing|has resolved)/g).at(-1);
    const send = (status, { token = ALERT_TOKEN, ...more } = {}) => {
      const labels = { alertname: "HighLoad", severity: "critical", host: "db" };
      const alert = { status, labels, fingerprint: "f00d", startsAt: "2026-01-05T10:00:00.123456789+02:00", ...more };
      return world.api(
        "/webhooks/alertmanager",
        { alerts: [alert] },
        { headers: { authorization: `Bearer ${token}` } },
      );
    };
    expect((await send("firing", { token: "another" })).status).toBe(401);
    expect((await send("firing", { fingerprint: undefined })).body.error.message).toMatch(/alerts.0.fingerprint/);
    for (const status of ["resolved", "firing", "firing", "resolved", "resolved", "firing"]) {
      expect((await send(status)).status).toBe(202);
      await owner.settled();
    }
    expect(told(/HighLoad/)).toEqual(["HighLoad is firing", "HighLoad has resolved", "HighLoad is firing"]);
  });

  sequential.runIf(onRedis)("entries of the Redis stream become events, and a bad one is set aside", async () => {
    await ensureQuietHours(false);
    await ensureTwoGateways();
    const streamed = world.chat();
    const redis = new Redis(world.redis.url);
    const fields = (text) => ["type", "note", "text", text, "chatId", streamed.id, "deliver", "direct"];
    try {
      await redis.xadd("usher:events", "*", ...fields("first"));
      await redis.xadd("usher:events", "*", "type", "note", "txet", "oops");
      await redis.xadd("usher:events", "*", ...fields(Buffer.from([0xc3, 0x28])));
      await streamed.untilReplies(1);
      // Handed to the consumer but never acknowledged, as by a process that died; then its connection drops.
      await redis
        .multi()
        .xadd("usher:events", "*", ...fields("second"))
        .xreadgroup("GROUP", "usher", "usher", "STREAMS", "usher:events", ">")
        .exec();
      await until(async () => {
        const [, id] = /^id=(\d+) .*cmd=xreadgroup/m.exec(await redis.client("LIST")) ?? [];
        return id && redis.client("KILL", "ID", id);
      });
      await until(async () => (await redis.xlen("usher:events")) === 0);
      expect(await streamed.settled()).toEqual(["first", "second"]);
      expect((await redis.xpending("usher:events", "usher"))[0]).toBe(0);
      const rejected = await redis.xrange("usher:events:rejected", "-", "+");
      expect(rejected.map(([, entry]) => entry.at(-1))).toEqual([
        '"txet" is not a known key. Did you mean "text"?',
        expect.stringMatching(/UTF-8/),
      ]);
    } finally {
      redis.disconnect();
    }
  });

  sequential.runIf(onRedis)("with the store down, the watchdog's notice goes straight to the channel", async () => {
    await world.redis.kill();
    await until(() => told(/cannot reach its store \(redis\)/).length > 0);
    await world.redis.start();
    await until(() => told(/can reach its store again/).length > 0);
    for (const gateway of world.gateways)
      await until(async () => (await world.api("/readyz", undefined, { gateway })).status === 200);
  });
}

eachStack("background work", suite);
