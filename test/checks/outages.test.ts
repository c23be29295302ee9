/** Dependencies, jobs, evidence and the agent's tools. The tests share a gateway, but no check or chat. */
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { serve, until } from "../support/util.ts";
import { eachStack, sharedWorld, TOKEN } from "../support/world.ts";
import { beat, checksOf, DISTANT_CRON, seed, statusOf, untilStarted } from "./support.ts";

const DAY_MS = 86_400_000;
const DEPENDENTS = Array.from({ length: 10 }, (_, index) => `app${index}`);

function suite(stack) {
  /** The ids of the http checks whose pages are down. */
  const down = new Set();
  const visits = [];
  let systems;
  afterAll(() => systems?.close());

  const world = sharedWorld({
    ...stack,
    async env({ dir }) {
      systems = await serve(({ url }, response) => {
        const id = url.slice(1).split("?")[0];
        visits.push(id);
        if (!down.has(id)) return response.end("Welcome");
        response.writeHead(503).end(`No database for ${url} with ${TOKEN}. ${"x".repeat(5000)}`);
      });
      const to = (chat, more = {}) => ({ chatId: chat.id, deliver: "direct", ...more });
      const http = (id, more = {}) => ({ id, kind: "http", url: `${systems.url}/${id}?pass=open-sesame`, ...more });
      const job = (id, more = {}) => ({ id, kind: "deadman", withinMs: 3_600_000, ...more });
      const checks = [
        http("network", to(ops)),
        ...DEPENDENTS.map((id) => http(id, to(ops, { dependsOn: ["network"], severity: "critical" }))),
        ...["left", "right"].map((id) => http(id, to(pair, { alertAfter: 1 }))),
        http("often", to(often, { every: "1s" })),
        http("shop", to(shop, { alertAfter: 1 })),
        http("blog", to(world.chat(), { alertAfter: 99 })),
        http("ahead"),
        http("unsure", to(unsure)),
        job("backup", to(backup, { alertAfter: 5 })),
        job("forms", to(world.chat())),
        job("unheard"),
        { id: "list", kind: "agent" },
      ];
      mkdirSync(join(dir.path, "workspace"));
      writeFileSync(join(dir.path, "workspace", "HEARTBEAT.md"), "");
      const heartbeat = { cron: DISTANT_CRON, checks };
      return { TEST_CONFIG: JSON.stringify({ timeZone: "UTC", heartbeat, routing: { queue: { batchMs: 0 } } }) };
    },
  });
  const [ops, pair, often, shop, unsure, backup] = Array.from({ length: 6 }, () => world.chat());
  const sequential = test.sequential;
  /** For what depends on neither the store nor the engine. */
  const onOneStack = sequential.runIf(stack.engine === "embedded");
  const detail = async (id) => (await world.api(`/v1/checks/${id}`)).body;

  let atStart;
  beforeAll(async () => {
    atStart = await untilStarted(world);
  });

  sequential("configured checks run at start-up and built-in ones do not, and a job that never pinged is new", () => {
    const { network, unheard, "usher.store": builtIn } = atStart;
    expect([network.state, unheard.state, builtIn.state]).toEqual(["ok", "new", "unknown"]);
  });

  sequential("a network that takes ten checks down gives one alert and one recovery", async () => {
    const ids = [...DEPENDENTS, "network"];
    for (const id of ids) down.add(id);
    for (const _ of [1, 2, 3]) await beat(world, ...ids);
    await ops.untilReplies(1);
    expect(await ops.command("/checks")).toMatch(/^app3: failing because of network, /m);
    for (const id of ids) down.delete(id);
    await beat(world, ...ids);
    await ops.untilReplies(3);
    await beat(world, ...ids);
    const [alert, _listing, ...rest] = await ops.settled();
    expect(alert).toMatch(/^Check network is failing \(critical\): .* answered 503/);
    expect(alert).toContain(`These depend on it and fail too: ${DEPENDENTS.join(", ")}.`);
    expect(rest).toEqual([expect.stringMatching(/^Check network has recovered after [^\n]*$/)]);
  });

  sequential("the failures of one heartbeat are one message, and so are its recoveries", async () => {
    down.add("left").add("right");
    await beat(world, "left", "right");
    await pair.untilReplies(1);
    for (const id of ["left", "right"]) down.delete(id);
    await beat(world, "left", "right");
    await pair.untilReplies(2);
    expect(await pair.settled()).toEqual([
      expect.stringMatching(/left is failing.*right is failing/s),
      expect.stringMatching(/left has recovered.*right has recovered/s),
    ]);
  });

  sequential("a check with `every` alerts and recovers by itself", async () => {
    down.add("often");
    await often.untilReplies(1);
    down.delete("often");
    await often.untilReplies(2);
    expect(await often.settled()).toEqual([
      expect.stringMatching(/often is failing/),
      expect.stringMatching(/recovered/),
    ]);
  });

  sequential("a job's failure alerts at once with the end of its output, and its success closes that", async () => {
    const { pingUrl } = atStart.backup;
    await fetch(`${pingUrl}/start`);
    const body = `${"copying\n".repeat(300_000)}+ curl ${pingUrl}\n\u001b[31mdisk full\u001b[0m\n`;
    expect((await fetch(`${pingUrl}/3`, { method: "POST", body })).status).toBe(200);
    const [alert] = await backup.untilReplies(1);
    expect(alert).toMatch(/^Check backup is failing \(warning\): the job ended with exit code 3:\n….*\ndisk full$/s);
    expect(alert).not.toContain(pingUrl.split("key=")[1]);
    expect((await detail("backup")).results[0]).toMatchObject({
      latencyMs: expect.any(Number),
      evidence: { exitCode: 3 },
    });
    expect((await beat(world, "backup")).backup.state).toBe("failing");

    await fetch(pingUrl, { method: "HEAD" });
    await backup.untilReplies(2);
    expect((await backup.settled()).slice(1)).toEqual([expect.stringMatching(/^Check backup has recovered/)]);
  });

  onOneStack("a job may ping as it would Healthchecks.io or Uptime Kuma, and status=down is a failure", async () => {
    const url = atStart.forms.pingUrl;
    const inPath = (suffix) => url.replace("?", `${suffix}?`);
    const binary = { method: "PUT", body: new Blob([Buffer.alloc(2_000_000, 0xff), "\0end"]).stream(), duplex: "half" };
    for (const [address, expected, init] of [
      [`${url}&status=down&msg=no%20space`, { ok: false, summary: "the job reported a failure:\nno space" }],
      [`${url}?status=up&msg=OK&ping=`, { ok: true, latencyMs: null, evidence: { output: "OK" } }],
      [`${url}?status=down`, { ok: false }],
      [`${url}&ping=12.4`, { ok: true, latencyMs: 12 }],
      [`${url}/fail?rid=1`, { ok: false, cause: "failed" }],
      [`${url}/0`, { ok: true }],
      [inPath("/255"), { ok: false, cause: "exit code 255" }],
      [inPath("/"), { ok: true }],
      [inPath("/fail"), { ok: false, summary: expect.stringMatching(/^[^\0]{700,1000}end$/) }, binary],
      // Neither of these ends a run.
      [`${url}/start`, { ok: false }],
      [`${url}/log`, { ok: false }, { method: "POST", body: "half way" }],
    ]) {
      const { status } = await fetch(address, init);
      expect([address, status, (await detail("forms")).results[0]]).toMatchObject([address, 200, expected]);
    }
    await beat(world, "forms");
    expect((await detail("forms")).results[0].evidence.output).toBe("half way");
    for (const suffix of ["/256", "/failed"]) expect((await fetch(url + suffix)).status).toBe(400);
    for (const other of [url.replace("forms", "backup"), `${url.split("?")[0]}/fail`, `${url}x/fail`]) {
      expect((await fetch(other)).status).toBe(401);
    }
  });

  onOneStack("`usher check` and the API show results, with evidence that holds no secret", async () => {
    down.add("blog");
    const failed = await world.cli(["check", "blog"]);
    expect(failed).toMatchObject({ code: 1, output: expect.stringMatching(/^blog +failing .* 503.*No database/s) });
    const blog = await detail("blog");
    expect(blog.results[0]).toMatchObject({ ok: false, evidence: { path: "/blog", status: 503 } });
    expect(blog.results[0].evidence.output).toMatch(
      /^No database for \/blog\?\[redacted\] with \[redacted\]\. x{900,999}…$/,
    );
    expect(blog.results.at(-1).evidence.output).toBe("Welcome");
    const { runs, uptime, latency } = (await world.api("/v1/checks")).body.checks.find(({ id }) => id === "blog");
    expect({ uptime, latency }).toEqual({ uptime: 1 / runs, latency: blog.latency });
    expect(blog.days.at(-1).date).toBe(new Date(blog.results[0].at).toISOString().slice(0, 10));

    const job = await world.cli(["check", "unheard"]);
    expect(job).toMatchObject({ code: 0, output: expect.stringContaining(atStart.unheard.pingUrl) });
    expect(await world.cli(["check", "nope"])).toEqual({ code: 2, output: "There is no check named nope.\n" });
    expect((await world.api("/v1/checks/nope")).status).toBe(404);
  });

  sequential("the agent reads the evidence and runs the check again, which closes the incident", async () => {
    down.add("shop");
    await beat(world, "shop");
    await shop.untilReplies(1);
    down.delete("shop");
    const tools = [["list_checks", {}], ...["shop", "unheard"].map((id) => ["read_check", { id }])];
    const person = world.chat({
      model: ({ results }) => (results.length > 0 ? "Mended." : { tools: [...tools, ["run_check", { id: "shop" }]] }),
    });
    await person.say("look into it");
    await person.settled();
    const { results } = person.calls.at(-1);
    expect(results).toEqual([
      expect.stringMatching(/^shop: failing/m),
      expect.stringMatching(/"path":"\/shop","status":503,"output":"No database/),
      expect.stringContaining('"state":"new"'),
      expect.stringContaining('"state":"ok"'),
    ]);
    expect(results.join()).not.toContain("key=");
    expect((await shop.untilReplies(2))[1]).toMatch(/^Check shop has recovered/);
  });

  sequential("an agent check may run other checks, but not itself", async () => {
    const tools = ["unheard", "list"].map((id) => ["run_check", { id }]);
    const judge = world.chat({
      model: ({ results }) => ({
        tools: results.length > 0 ? [["report_verdict", { ok: true, summary: "fine" }]] : tools,
      }),
    });
    writeFileSync(join(world.dir.path, "workspace", "HEARTBEAT.md"), `- ${judge.tagged("Try the others")}`);
    expect((await beat(world, "list")).list).toMatchObject({ state: "ok", summary: "fine" });
    expect(judge.calls.at(-1).results).toEqual([
      expect.stringContaining("no ping yet"),
      expect.stringContaining("cannot be run from this turn"),
    ]);
  });

  sequential(
    "after a run with the clock a day ahead, checks run; and a first failure is confirmed unasked",
    async () => {
      down.add("unsure");
      await beat(world, "unsure");
      await world.gateway.kill("SIGTERM");
      const tomorrow = Date.now() + DAY_MS;
      const shift = (ms) => (state) => {
        const { askedAt, asOf, at } = state.last;
        return { ...state, last: { ...state.last, askedAt: askedAt + ms, asOf: asOf + ms, at: at + ms } };
      };
      await seed(world, {
        checks: { ahead: shift(DAY_MS), unsure: shift(-30_000), unheard: shift(DAY_MS) },
        "check-requests": { all: { ahead: tomorrow } },
        pulse: { heartbeat: tomorrow },
        pings: { unheard: { at: tomorrow, pinged: true } },
      });
      const restartedAt = Date.now();
      visits.length = 0;
      await world.gateway.start();
      const hasRun = ({ checkedAt }) => checkedAt > restartedAt && checkedAt <= Date.now();
      await until(async () => {
        const { ahead, unheard } = await checksOf(world);
        return hasRun(ahead) && hasRun(unheard);
      });
      expect(await unsure.untilReplies(1)).toEqual([expect.stringMatching(/^Check unsure is failing/)]);
      expect((await checksOf(world)).unheard.state).toBe("new");
      expect((await statusOf(world)).heartbeat.lastAt).toBe(null);
      expect(visits.filter((id) => !["often", "blog"].includes(id)).sort()).toEqual(["ahead", "unsure"]);
    },
  );

  sequential.runIf(stack.engine === "inngest")("the Inngest server is shown nothing of what a check saw", async () => {
    down.add("blog");
    const sent = await fetch(`${world.inngest.url}/e/key`, {
      method: "POST",
      body: JSON.stringify({ name: "check/requested", data: { checkId: "blog" } }),
    });
    const [id] = (await sent.json()).ids;
    const graphql = async (query) => {
      const init = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify({ query }) };
      return (await (await fetch(`${world.inngest.url}/v0/gql`, init)).json()).data;
    };
    const trace = await until(async () => {
      const { data } = await (await fetch(`${world.inngest.url}/v1/events/${id}/runs?t=${Date.now()}`)).json();
      const fields = "status outputID childrenSpans { outputID }";
      const { runTrace } =
        (data?.[0] && (await graphql(`{ runTrace(runID: "${data[0].run_id}") { ${fields} } }`))) ?? {};
      return runTrace?.status === "COMPLETED" && runTrace.outputID && runTrace;
    });
    const outputs = new Set();
    for (const { outputID } of [trace, ...trace.childrenSpans].filter((span) => span.outputID)) {
      outputs.add((await graphql(`{ it: runTraceSpanOutputByID(outputID: "${outputID}") { data } }`)).it.data);
    }
    expect([...outputs].join()).toContain("failed");
    expect([...outputs].join()).not.toMatch(/answered|database/);
  });
}

eachStack("outages", suite);
