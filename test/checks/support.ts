import { join } from "node:path";
import { pino } from "pino";
import { Collection } from "../../src/store/collection.ts";
import { openStore } from "../../src/store/open.ts";
import { until } from "../support/util.ts";

const inHours = (hours) => (new Date().getUTCHours() + hours) % 24;

/** Daily in UTC, half a day from now, so that it never comes during a test. */
export const DISTANT_CRON = `0 ${inHours(12)} * * *`;

const clock = (hours) => `${String(inHours(hours)).padStart(2, "0")}:00`;

/** Quiet hours, in UTC, that hold for the whole of a test. */
export const QUIET_NOW = { from: clock(22), to: clock(3) };

export const statusOf = async (world) => (await world.api("/v1/status")).body;

/** Waits until no chat has open work. */
export const untilIdle = (world) => until(async () => (await statusOf(world)).openChats === 0, "every chat to be idle");

export const checksOf = async (world) =>
  Object.fromEntries((await statusOf(world)).checks.map((check) => [check.id, check]));

/** Waits for the configured checks' runs at start-up, so that a test can count the results that it asks for. */
export const untilStarted = (world) =>
  until(async () => {
    const checks = await checksOf(world);
    return Object.values(checks).every(({ id, checkedAt }) => checkedAt || id.startsWith("usher.")) && checks;
  }, "the runs at start-up");

/** Runs the named checks, or all, and waits for a new result of each. */
export async function beat(world, ...ids) {
  const { status, body } = await world.api(`/v1/heartbeat?${ids.map((id) => `check=${id}`).join("&")}`, {});
  if (status !== 202) throw new Error(`The heartbeat got ${status}: ${JSON.stringify(body)}`);
  return until(async () => {
    const after = await checksOf(world);
    return body.checks.every((id) => after[id].startedAt >= body.requestedAt) && after;
  }, `results of ${body.checks}`);
}

/** Writes records into a stopped gateway's store. A function changes the record that is there. */
export async function seed(world, collections) {
  const where = { redisUrl: world.redis?.url, dataDir: join(world.dir.path, ".usher") };
  const store = await openStore(where, pino({ level: "silent" }));
  for (const [name, records] of Object.entries(collections)) {
    for (const [key, value] of Object.entries(records)) {
      await new Collection(store, name).update(key, typeof value === "function" ? value : () => value);
    }
  }
  await store.close();
}
