/** npm run chaos -- [--seed 1] [--short] [--only redis|sqlite] [--sabotage <a name in sabotage.ts>] */
import { request } from "node:http";
import { parseArgs } from "node:util";
import { entryOf, patchedFiles, unbundledBuild } from "../../test/support/patched.ts";
import { findPrograms } from "../../test/support/prerequisites.ts";
import { Stage } from "../../test/support/stage.ts";
import { serve, sleep } from "../../test/support/util.ts";
import { random } from "../random.ts";
import { faultsFor, inflict } from "./faults.ts";
import { checkFeatures, FEATURE_RULES, stillOwed } from "./feature-checker.ts";
import { startFeatures } from "./feature-setup.ts";
import { FeatureTraffic } from "./feature-traffic.ts";
import { Outside } from "./outside.ts";
import { checkQueue, QUEUE_RULES } from "./queue-checker.ts";
import { QueueTraffic } from "./queue-traffic.ts";
import { SABOTAGE } from "./sabotage.ts";

const RULES = { ...QUEUE_RULES, ...FEATURE_RULES };

/** Nothing may be open or owed for this long, which also gives a repeat the time to show. */
const CALM_FOR_MS = 3000;

const { values: flags } = parseArgs({
  options: {
    seed: { type: "string", default: "1" },
    short: { type: "boolean" },
    only: { type: "string" },
    sabotage: { type: "string" },
  },
});

/** `count` and `chats` are the queue's traffic. Each of the `featureChats` takes as many actions as one of those. */
const SIZES = {
  short: {
    ...{ count: 600, chats: 30, featureChats: 12, checks: 3 },
    ...{ leaseMs: 4000, messageGapMs: 1000, faultGapMs: 1500, quietEndsAfterMs: 20_000, calmMs: 60_000 },
  },
  full: {
    ...{ count: 10_000, chats: 200, featureChats: 60, checks: 9 },
    ...{ leaseMs: 10_000, messageGapMs: 2500, faultGapMs: 6000, quietEndsAfterMs: 90_000, calmMs: 300_000 },
  },
};
const size = SIZES[flags.short ? "short" : "full"];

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

/** Waits until no chat has open work and all that is owed has arrived. Says whether that happened in time. */
async function calmDown(stage, features) {
  const deadline = Date.now() + size.calmMs;
  for (let busyAt = Date.now(); Date.now() < deadline; await sleep(500)) {
    await features.endQuietHours();
    const { openChats, schedules } = (await stage.api("/v1/status")).body;
    if (openChats !== 0 || schedules.length > 0 || stillOwed(features).length > 0) busyAt = Date.now();
    if (Date.now() - busyAt >= CALM_FOR_MS) return true;
  }
  return false;
}

function print(faults, queue, features, found) {
  const counts = (tally) =>
    Object.entries(tally)
      .map(([name, count]) => `${count} ${name}`)
      .join(", ");
  const byName = {};
  for (const { name } of faults) byName[`× ${name}`] = (byName[`× ${name}`] ?? 0) + 1;
  console.log(`  Faults: ${counts(byName)}`);
  console.log(`  Queue: ${queue.accepted} accepted, ${queue.replies} replies. Fates: ${counts(queue.fates)}`);
  console.log(`  Duplicate chunks in the documented window: ${counts(queue.duplicates) || "none"}`);
  console.log(`  Features: ${counts(features)}`);
  for (const [rule, cases] of Object.entries(found))
    console.log([`  ${cases.length} ${RULES[rule]}`, ...cases.slice(0, 3)].join("\n      "));
}

async function run({ store, engine, processes }, inngestBin) {
  const { seed, sabotage } = flags;
  const { leaseMs } = size;
  const balancer = await loadBalancer(() => stage.gateways);
  const setup = await startFeatures(size);
  const stage = new Stage({
    store,
    engine,
    inngestBin,
    entry: sabotage && entryOf(unbundledBuild(sabotage, SABOTAGE[sabotage].patches)),
    env: { INNGEST_SERVE_ORIGIN: balancer.url, USHER_LOG_LEVEL: "error" },
    config: {
      ...setup.config,
      leaseMs,
      previews: false,
      routing: { queue: { batchMs: 300, debounceMs: 200 }, events: { autoAckMs: 10_000 } },
      agent: { maxConcurrent: (size.chats + size.featureChats) / 2, stallMs: leaseMs * 1.5, approvalMs: leaseMs * 1.5 },
      lanes: { system: Math.ceil((size.chats + size.featureChats) / 10) },
    },
  });
  const startedAt = Date.now();
  try {
    await stage.start();
    while (stage.gateways.length < processes) await stage.addGateway();
    const outside = new Outside(stage, leaseMs);
    const features = new FeatureTraffic(outside, setup, seed);
    const queue = new QueueTraffic(outside, { seed, ...size });
    await queue.setModes();

    outside.rough = true;
    const sending = Promise.all([
      queue.send(size.count, size.messageGapMs),
      features.act(size.count / size.chats, size.messageGapMs),
    ]).finally(() => Object.assign(outside, { rough: false }));
    const dice = random(seed, "faults", store);
    const [faults] = await Promise.all([
      inflict(faultsFor(stage, dice, leaseMs), dice, (size.faultGapMs * 3) / processes, () => !outside.rough),
      sending,
    ]);
    const isCalm = await calmDown(stage, features);

    const found = Object.fromEntries(Object.keys(RULES).map((rule) => [rule, []]));
    const featureTally = await checkFeatures(stage, features, { faults, leaseMs, found });
    const queueTally = await checkQueue(stage, queue.seen, { faults, leaseMs, found });
    const title = `${processes} × ${store}, ${engine}${sabotage ? `, ${sabotage} off` : ""}`;
    console.log(`Seed ${seed}: ${title}; ${Math.round((Date.now() - startedAt) / 1000)} s`);
    if (!isCalm) console.log("  Work was still open when the time was up.");
    print(faults, queueTally, featureTally, found);
    return sabotage ? found[SABOTAGE[sabotage].rule].length > 0 : Object.values(found).flat().length === 0;
  } finally {
    await stage.stop();
    balancer.close();
    setup.close();
  }
}

const { redis, inngest } = findPrograms();
const topologies = [
  { store: "redis", engine: inngest ? "inngest" : "embedded", processes: 3 },
  { store: "sqlite", engine: "embedded", processes: 1 },
].filter(({ store }) => (flags.only ?? store) === store);

if (topologies.length === 0) throw new Error("--only takes redis or sqlite.");
if (flags.sabotage && !SABOTAGE[flags.sabotage])
  throw new Error(`--sabotage takes one of ${Object.keys(SABOTAGE).join(", ")}.`);
// Every run fails if a sabotage no longer fits the code, so that none goes stale unnoticed.
for (const { patches } of Object.values(SABOTAGE)) patchedFiles("dist", patches);
if (!redis && flags.only !== "sqlite") throw new Error("Install redis-server, or pass --only sqlite.");

let passed = true;
for (const topology of topologies) passed = (await run(topology, inngest)) && passed;
console.log(passed ? (flags.sabotage ? "The checker noticed." : "Passed.") : "FAILED.");
process.exit(passed ? 0 : 1);
