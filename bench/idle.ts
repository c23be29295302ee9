/** What a gateway costs when it has nothing to do, and what the server that it launches keeps in memory. */
import { execFileSync } from "node:child_process";
import { Redis } from "ioredis";
import { never, sleep, until } from "../test/support/util.ts";
import { exchange, median, now, printTable, repeat, withStage } from "./rig.ts";

const MINUTE_MS = 60_000;
const DAYS = 30;
const HEARTBEATS = DAYS * 96;
const TURNS = 5000;
const CHATS = 50;
/** Without a webhook secret, Telegram is polled, which one process must be elected to do. */
const POLLING = { TELEGRAM_WEBHOOK_SECRET: undefined };

/** As Redis counts them, so with those that scripts run. */
async function commandsPerSecond({ redis }) {
  const client = new Redis(redis.url);
  const total = async () => Number(/total_commands_processed:(\d+)/.exec(await client.info("stats"))[1]);
  await sleep(15_000);
  const [before, startedAt] = [await total(), now()];
  await sleep(MINUTE_MS);
  const commands = (await total()) - before - 1;
  client.disconnect();
  return (commands / ((now() - startedAt) / 1000)).toFixed(2);
}

/** Kills the process that has a turn, after a rest. Another that is running must answer, or else the restarted one. */
async function recoveryMs(stage) {
  await sleep(3000);
  const chat = stage.chat({ model: () => (chat.calls.length === 1 ? never : "ok") });
  await chat.say("lost?");
  await chat.untilCall();
  await stage.gateway.kill("SIGKILL");
  const killedAt = now();
  const isAlone = stage.gateways.length === 1;
  if (isAlone) await stage.gateway.start();
  await chat.untilReplies(1);
  const took = now() - killedAt;
  if (!isAlone) await stage.gateway.start();
  return took;
}

export async function idleRedis(stack) {
  async function measure(processes) {
    const stageOf = (env, work) =>
      withStage({ ...stack, env }, async (stage) => {
        if (processes > 1) await stage.addGateway();
        return work(stage);
      });
    const commands = stageOf(POLLING, commandsPerSecond);
    const times = stageOf({}, async (stage) => {
      const afterRest = await repeat(15, async () => (await exchange(stage, stage.chat())).replied, 2000);
      return [median(afterRest), median(await repeat(3, () => recoveryMs(stage)))];
    });
    return [`${processes}`, await commands, ...(await times)];
  }
  printTable("An idle gateway on Redis", [
    ["Processes", "Commands/s, in all", "Message → reply after a rest, p50 ms", "kill -9 → answered, p50 ms"],
    await measure(1),
    await measure(2),
  ]);
}

const dashboardOf = async (stage) => (await stage.api("/v1/status")).body.engine.dashboard;

async function post(url, body) {
  const headers = { "content-type": "application/json" };
  return (await fetch(url, { method: "POST", headers, body: JSON.stringify(body) })).json();
}

/** Inngest Cloud counts each run, and each step in it. Here the heartbeat and the digest come once, by their crons. */
export function executions(stack) {
  const minute = new Date(Date.now() + 80_000).getUTCMinutes();
  const cron = `${minute} * * * *`;
  const config = { timeZone: "UTC", heartbeat: { cron }, digest: { cron } };
  return withStage({ ...stack, config }, async (stage) => {
    await until(() => new Date().getUTCMinutes() === (minute + 1) % 60, "the crons", 3 * MINUTE_MS, 1000);
    const fields = "edges { node { function { slug } trace(preview: true) { childrenSpans { stepOp } } } }";
    const query = `{ runs(orderBy: [{ field: QUEUED_AT, direction: ASC }], preview: true,
      filter: { from: "${new Date(0).toISOString()}" }) { ${fields} } }`;
    const { data } = await post(`${await dashboardOf(stage)}/v0/gql`, { query });
    const runs = data.runs.edges.map(({ node }) => {
      const steps = node.trace.childrenSpans.filter(({ stepOp }) => stepOp).length;
      const times = node.function.slug === "usher-digest" ? DAYS : HEARTBEATS;
      return [node.function.slug, `${steps}`, (1 + steps) * times];
    });
    const total = runs.reduce((sum, [, , each]) => sum + each, 0);
    printTable("Inngest executions at idle", [["Run", "Steps", `In ${DAYS} days`], ...runs, ["All", "", total]]);
  });
}

/** The gateway's resident memory, and that of everything under it. */
function treeMb({ gateway }) {
  const rows = execFileSync("ps", ["-A", "-o", "pid=,ppid=,rss="], { encoding: "utf8" }).trim().split("\n");
  const all = rows.map((row) => row.trim().split(/\s+/).map(Number));
  const below = (parent) => all.reduce((sum, [pid, ppid, kb]) => sum + (ppid === parent ? kb + below(pid) : 0), 0);
  const [, , own] = all.find(([pid]) => pid === gateway.child.pid);
  return [own, below(gateway.child.pid)].map((kb) => (kb * 1024) / 1e6);
}

async function talk(stage) {
  let turns = 0;
  const keepTalking = async (chat) => {
    while (turns++ < TURNS) await exchange(stage, chat);
  };
  await Promise.all(Array.from({ length: CHATS }, () => keepTalking(stage.chat())));
}

/** A day's heartbeats at a time, each of which runs every built-in check, and then the digest. */
async function beatForAMonth(stage) {
  const status = async () => (await stage.api("/v1/status")).body;
  const events = `${await dashboardOf(stage)}/e/key`;
  const day = [...Array(HEARTBEATS / DAYS).fill("heartbeat"), "digest"].map((name) => ({
    name: `gateway/${name}.requested`,
    data: {},
  }));
  await repeat(DAYS, async () => {
    const sentAt = Date.now();
    await until(() => post(events, day).catch(() => false));
    await until(async () => (await status()).heartbeat.lastDigestAt >= sentAt, "the digest", 5 * MINUTE_MS);
  });
}

export async function tree(stack) {
  const rows = [["", "Gateway", "Server", "Both", "Restarts"]];
  for (const [name, load] of [
    [`${TURNS} turns`, talk],
    [`${HEARTBEATS} heartbeats`, beatForAMonth],
  ]) {
    await withStage({ ...stack, launch: true }, async (stage) => {
      const restarts = () => `${stage.gateway.output.split("to free its history").length - 1}`;
      const row = (when, [gateway, server] = treeMb(stage)) => [when, gateway, server, gateway + server, restarts()];
      await sleep(MINUTE_MS / 2);
      rows.push(row("Idle"));
      let most = row("");
      const watch = setInterval(() => {
        const latest = row("  at most, under load");
        if (latest[3] > most[3]) most = latest;
      }, 2000);
      await load(stage).finally(() => clearInterval(watch));
      await sleep(2 * MINUTE_MS);
      rows.push(most, row(`  2 min after ${name}`));
    });
  }
  printTable("Memory with a launched server, MB", rows);
}
