/** npm run chaos -- [--seed 1] [--short] [--only redis|sqlite] [--sabotage generation|sweeper] */
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { findPrograms } from "../../test/support/prerequisites.ts";
import { Stage } from "../../test/support/stage.ts";
import { serve, until } from "../../test/support/util.ts";
import { random } from "../random.ts";
import { check, RULES } from "./checker.ts";
import { faultsFor, inflict } from "./faults.ts";
import { Traffic } from "./traffic.ts";

const { values: flags } = parseArgs({
  options: {
    seed: { type: "string", default: "1" },
    short: { type: "boolean" },
    only: { type: "string" },
    sabotage: { type: "string" },
  },
});

const size = flags.short
  ? { count: 600, chats: 30, leaseMs: 4000, messageGapMs: 1000, faultGapMs: 1500, calmMs: 45_000 }
  : { count: 10_000, chats: 200, leaseMs: 10_000, messageGapMs: 2500, faultGapMs: 6000, calmMs: 300_000 };

/** Each switches a safeguard off, in a copy of the build. The run passes only if the checker notices. */
const SABOTAGE = {
  // A superseded run keeps its lease, nothing compares its generation, and nothing aborts it.
  generation: {
    rule: "superseded",
    edits: [
      ["queue/draft.js", "state.run = null;", 'if (why !== "superseded") state.run = null;'],
      ["queue/leases.js", " && generation === ticket.generation", ""],
      ["gateway/turns/lease.js", "signal.generation > ticket.generation", "false"],
    ],
  },
  sweeper: { rule: "fateless", edits: [["app.js", "[sweeper, checks.scheduler,", "[checks.scheduler,"]] },
};

function sabotagedEntry(name) {
  const copy = resolve("node_modules/.cache/usher-sabotage", name);
  cpSync("dist", join(copy, "dist"), { recursive: true });
  cpSync("package.json", join(copy, "package.json"));
  for (const [file, from, to] of SABOTAGE[name].edits) {
    const path = join(copy, "dist/src", file);
    const code = readFileSync(path, "utf8");
    if (!code.includes(from)) throw new Error(`${file} no longer has the code to switch off.`);
    writeFileSync(path, code.replace(from, to));
  }
  return join(copy, "dist/src/cli/main.js");
}

/** What Inngest calls: it passes each call to the next gateway that takes the connection. */
function loadBalancer(gateways) {
  let turn = 0;
  const forward = ({ method, url, headers, raw }, response, triesLeft) => {
    const onward = request(
      gateways()[turn++ % gateways().length].url + url,
      { method, headers, agent: false },
      (answer) => {
        answer.on("error", () => response.destroy()).pipe(response.writeHead(answer.statusCode, answer.headers));
      },
    );
    onward.on("error", ({ code }) =>
      code === "ECONNREFUSED" && triesLeft > 0
        ? forward({ method, url, headers, raw }, response, triesLeft - 1)
        : response.destroy(),
    );
    onward.end(raw);
  };
  return serve((incoming, response) => forward(incoming, response, 2));
}

async function run({ store, engine, processes }, inngestBin) {
  const { seed, sabotage } = flags;
  const balancer = await loadBalancer(() => stage.gateways);
  const stage = new Stage({
    store,
    engine,
    inngestBin,
    entry: sabotage && sabotagedEntry(sabotage),
    env: { INNGEST_SERVE_ORIGIN: balancer.url, USHER_LOG_LEVEL: "error" },
    config: {
      leaseMs: size.leaseMs,
      previews: false,
      routing: { queue: { batchMs: 300, debounceMs: 200 }, events: { autoAckMs: 10_000 } },
      agent: { maxConcurrent: size.chats / 2, stallMs: size.leaseMs * 1.5 },
      lanes: { system: size.chats / 10 },
    },
  });
  const startedAt = Date.now();
  try {
    await stage.start();
    while (stage.gateways.length < processes) await stage.addGateway();
    const traffic = new Traffic(stage, { seed, ...size });
    await traffic.setModes();

    traffic.rough = true;
    const sending = traffic.send(size.count, size.messageGapMs).finally(() => Object.assign(traffic, { rough: false }));
    const dice = random(seed, "faults", store);
    const [faults] = await Promise.all([
      inflict(faultsFor(stage, dice, size.leaseMs), dice, (size.faultGapMs * 3) / processes, () => !traffic.rough),
      sending,
    ]);
    const isIdle = async () => (await stage.api("/v1/status")).body.openChats === 0;
    await until(isIdle, "calm", size.calmMs, 1000).catch(() =>
      console.log("  Work was still open when the time was up."),
    );

    const { found, tally } = await check(stage, traffic.seen, faults, size.leaseMs);
    const counts = (pairs) => pairs.map(([name, count]) => `${count} ${name}`).join(", ");
    const names = [...new Set(faults.map(({ name }) => name))];
    console.log(
      `Seed ${seed}: ${processes} × ${store}, ${engine}${sabotage ? `, ${sabotage} off` : ""}; ${Math.round((Date.now() - startedAt) / 1000)} s`,
    );
    console.log(
      `  Faults: ${counts(names.map((name) => [`× ${name}`, faults.filter((fault) => fault.name === name).length]))}`,
    );
    console.log(
      `  ${tally.accepted} accepted, ${tally.replies} replies. Fates: ${counts(Object.entries(tally.fates))}`,
    );
    console.log(`  Duplicate chunks in the documented window: ${counts(Object.entries(tally.duplicates)) || "none"}`);
    for (const [rule, cases] of Object.entries(found))
      console.log([`  ${cases.length} ${RULES[rule]}`, ...cases.slice(0, 3)].join("\n      "));
    return sabotage ? found[SABOTAGE[sabotage].rule].length > 0 : Object.values(found).flat().length === 0;
  } finally {
    await stage.stop();
    balancer.close();
  }
}

const { redis, inngest } = findPrograms();
const topologies = [
  { store: "redis", engine: inngest ? "inngest" : "embedded", processes: 3 },
  { store: "sqlite", engine: "embedded", processes: 1 },
].filter(({ store }) => (flags.only ?? store) === store);

if (topologies.length === 0) throw new Error("--only takes redis or sqlite.");
if (flags.sabotage && !SABOTAGE[flags.sabotage])
  throw new Error(`--sabotage takes ${Object.keys(SABOTAGE).join(" or ")}.`);
if (!redis && flags.only !== "sqlite") throw new Error("Install redis-server, or pass --only sqlite.");

let passed = true;
for (const topology of topologies) passed = (await run(topology, inngest)) && passed;
console.log(passed ? (flags.sabotage ? "The checker noticed." : "Passed.") : "FAILED.");
process.exit(passed ? 0 : 1);
