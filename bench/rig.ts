/** Timing through the front door: the clock is read only in this process, where the stand-ins are. */
import assert from "node:assert";
import { execFileSync } from "node:child_process";
import { Agent, request } from "node:http";
import { findPrograms } from "../test/support/prerequisites.ts";
import { Stage, TOKEN } from "../test/support/stage.ts";
import { WEBHOOK_SECRET } from "../test/support/telegram.ts";
import { gate, sleep } from "../test/support/util.ts";

/** Each chat has a person of its own, and growth needs the most. */
const PEOPLE = 11_000;
const REPLY_MS = 120_000;

export const servers = findPrograms();
export const now = () => performance.now();

export function percentile(samples, share) {
  return samples.toSorted((a, b) => a - b)[Math.min(samples.length - 1, Math.floor(samples.length * share))];
}

export const median = (samples) => percentile(samples, 0.5);

export function memoryMb({ child }) {
  return (Number(execFileSync("ps", ["-o", "rss=", "-p", `${child.pid}`])) * 1024) / 1e6;
}

const agent = new Agent({ keepAlive: true });

/** Node's own client costs a fraction of what fetch does, and this process shares its cores with the gateway. */
export function post(target, path, body) {
  const headers = {
    "content-type": "application/json",
    authorization: `Bearer ${TOKEN}`,
    "x-telegram-bot-api-secret-token": WEBHOOK_SECRET,
  };
  return new Promise((resolve, reject) => {
    request(target.url + path, { method: "POST", headers, agent }, (response) =>
      response.resume().on("end", () => resolve(response.statusCode)),
    )
      .on("error", reject)
      .end(JSON.stringify(body));
  });
}

export async function withStage({ queue = {}, config = {}, env: more = {}, ...options }, work) {
  const settings = { routing: { queue: { batchMs: 0, debounceMs: 0, ...queue } }, ...config };
  const env = { TELEGRAM_ALLOW_FROM: Array.from({ length: PEOPLE }, (_, index) => index + 1).join(","), ...more };
  const stage = new Stage({ ...options, env, inngestBin: servers.inngest, config: settings });
  try {
    return await work(await stage.start());
  } finally {
    await stage.stop();
  }
}

let said = 0;

/** Sends a message and returns when each thing happened, in ms after it was sent. `model` is the stand-in's answer. */
export async function exchange(stage, chat, { target = stage.gateway, model = () => "ok" } = {}) {
  const [times, replied, background] = [{}, gate(), chat.background];
  chat.model = async (call) => {
    chat.calls.length = 0;
    if (call.isSystem) return background(call);
    if (call.prompt.startsWith("Summarize")) return "A summary.";
    times.asked = now() - sentAt;
    const answer = await model(call);
    times.answered = now() - sentAt;
    return answer;
  };
  stage.telegram.beforeSend.set(chat.platformId, () => replied.open(now()));
  stage.telegram.calls.length = 0;
  const sentAt = now();
  const status = await post(target, "/webhooks/telegram", chat.update(chat.tagged(`message ${++said}`)));
  if (status !== 200) throw new Error(`The webhook answered ${status}.`);
  times.accepted = now() - sentAt;
  const overdue = setTimeout(() => assert.fail(`No reply came in ${chat.id}.`), REPLY_MS);
  times.replied = (await replied.opened) - sentAt;
  clearTimeout(overdue);
  return times;
}

/** One after another, with a pause in which the last one's tail can finish. */
export async function repeat(count, measure, pauseMs = 30) {
  const samples = [];
  for (let index = 0; index < count; index++) {
    samples.push(await measure(index));
    await sleep(pauseMs);
  }
  return samples;
}

export function printTable(title, rows) {
  const cells = rows.map((row) =>
    row.map((cell) => (typeof cell === "number" ? cell.toFixed(cell < 100 ? 1 : 0) : (cell ?? ""))),
  );
  const width = (column) => Math.max(...cells.map((row) => row[column]?.length ?? 0));
  console.log(`\n${title}`);
  for (const row of cells)
    console.log(`  ${row.map((cell, column) => cell[column ? "padStart" : "padEnd"](width(column))).join("  ")}`);
}
