/** Latency, throughput, start-up and memory on one store and engine, beside the baseline. */
import { fork } from "node:child_process";
import { once } from "node:events";
import { resolve } from "node:path";
import { program } from "../test/support/processes.ts";
import { freePort, gate, never, sleep } from "../test/support/util.ts";
import { exchange, median, memoryMb, now, percentile, printTable, repeat, withStage } from "./rig.ts";

const CHATS = 50;
const THROUGHPUT_MS = 10_000;
const FLOOD = 10_000;
const FLOOD_PAUSE_MS = 500;

async function common(stage, target, samples) {
  const once = () => exchange(stage, stage.chat(), { target });
  await repeat(samples / 2, once);
  const times = await repeat(samples, once);

  let turns = 0;
  const end = now() + THROUGHPUT_MS;
  const talk = async (chat) => {
    for (; now() < end; turns += now() < end ? 1 : 0) await exchange(stage, chat, { target });
  };
  await Promise.all(Array.from({ length: CHATS }, () => talk(stage.chat())));
  const asked = times.map((each) => each.asked);
  return {
    "Webhook → 2xx, p50 ms": median(times.map((each) => each.accepted)),
    "Webhook → model request, p50 ms": median(asked),
    "Webhook → model request, p95 ms": percentile(asked, 0.95),
    "Model done → reply, p50 ms": median(times.map((each) => each.replied - each.answered)),
    [`${CHATS} chats at once, turns/s`]: turns / (THROUGHPUT_MS / 1000),
  };
}

async function startUp(target) {
  const starts = await repeat(3, async () => {
    await target.kill("SIGTERM");
    const startedAt = now();
    await target.start();
    return now() - startedAt;
  });
  await sleep(10_000);
  return { "Start → ready, ms": median(starts), "Idle memory, MB": memoryMb(target) };
}

/** A chat with a turn hanging in the model, and that call. */
async function hanging(stage, begin) {
  const asked = gate();
  const chat = stage.chat({ model: (call) => asked.open(call) ?? never, background: () => never });
  await begin(chat);
  return { chat, call: await asked.opened };
}

async function correction(stage) {
  const { chat, call } = await hanging(stage, (chat) => chat.say("stale"));
  await sleep(20);
  const sentAt = now();
  const [closedAt] = await Promise.all([call.closed.then(now), exchange(stage, chat)]);
  return closedAt - sentAt;
}

async function duringBackground(stage) {
  const { chat } = await hanging(stage, (chat) => chat.event("deploy.failed", "broken"));
  await sleep(20);
  const { asked } = await exchange(stage, chat);
  await stage.api(`/v1/chats/${chat.id}`, undefined, { method: "DELETE" });
  return asked;
}

/** The events go to the person's own chat, from a process of their own. */
async function duringFlood(stage) {
  // At this slower pace a process is colder, flood or no flood, so the idle chat to compare with is timed at it too.
  const idle = stage.chat();
  const unflooded = await repeat(20, async () => (await exchange(stage, idle)).asked, FLOOD_PAUSE_MS);
  const { chat } = await hanging(stage, (chat) => chat.event("deploy.failed", "broken"));
  const flood = fork(resolve("bench/flood.js"), [stage.gateway.url, stage.env.USHER_TOKEN, chat.id, `${FLOOD}`], {
    execArgv: [],
  });
  const [startedAt, samples] = [now(), []];
  const done = once(flood, "exit");
  for (await sleep(1000); flood.exitCode === null; await sleep(FLOOD_PAUSE_MS))
    samples.push((await exchange(stage, chat)).asked);
  if ((await done)[0] !== 0) throw new Error("Not every event was accepted.");
  const perSecond = FLOOD / ((now() - startedAt) / 1000);
  await stage.api(`/v1/chats/${chat.id}`, undefined, { method: "DELETE" });
  return {
    "  and with 10,000 events arriving, p50 ms": median(samples),
    "  at a rate of, events/s": perSecond,
    "  against an idle chat at that pace, p50 ms": median(unflooded),
  };
}

async function afterCrash(stage) {
  const { chat } = await hanging(stage, (chat) => chat.say("lost?"));
  const replied = gate();
  stage.telegram.beforeSend.set(chat.platformId, () => replied.open(now()));
  await stage.gateway.kill("SIGKILL");
  chat.model = () => "ok";
  const startedAt = now();
  await stage.gateway.start();
  return (await replied.opened) - startedAt;
}

/** In the other measurements the server is joined, and runs all along. */
function withLaunchedServer(stack) {
  return withStage({ ...stack, launch: true }, async (stage) => {
    const { "Start → ready, ms": start } = await startUp(stage.gateway);
    printTable(`${stack.store}, a server that the gateway launches`, [
      ["Start → ready, ms", start],
      ["kill -9 → answered, from the restart, ms", median(await repeat(3, () => afterCrash(stage)))],
    ]);
  });
}

export async function speed(stack) {
  if (stack.engine === "inngest" && stack.store === "sqlite") await withLaunchedServer(stack);
  await withStage(stack, async (stage) => {
    const samples = stack.engine === "inngest" ? 40 : 200;
    const usher = { ...(await startUp(stage.gateway)), ...(await common(stage, stage.gateway, samples)) };
    usher["Correction → stale connection closed, p50 ms"] = median(await repeat(samples / 2, () => correction(stage)));
    usher["During a background turn → model request, p50 ms"] = median(
      await repeat(samples / 2, () => duringBackground(stage)),
    );
    Object.assign(usher, await duringFlood(stage));
    usher["kill -9 → answered, from the restart, ms"] = await afterCrash(stage);
    await stage.gateway.kill("SIGTERM");

    const port = await freePort();
    const bare = program(
      process.execPath,
      [resolve("bench/baseline.js")],
      { env: { ...stage.env, PORT: `${port}` } },
      (output) => output.includes("ready"),
    );
    bare.url = `http://127.0.0.1:${port}`;
    const baseline = { ...(await startUp(bare)), ...(await common(stage, bare, samples)) };
    await bare.kill();

    const rows = Object.entries(usher).map(([name, value]) => [
      name,
      value,
      baseline[name],
      baseline[name] && (value / baseline[name]).toFixed(2),
    ]);
    printTable(`${stack.store}, ${stack.engine}`, [["", "Usher", "Baseline", "Ratio"], ...rows]);
  });
}
