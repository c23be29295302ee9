import { pino } from "pino";
import { expect, test, vi } from "vitest";
import { alertmanagerWebhook } from "../../src/checks/sources/alertmanager.ts";
import { openStore } from "../../src/store/open.ts";
import { DAY } from "../../src/util/units.ts";
import { scratchDir } from "../support/util.ts";

test("an alert that is not sent for 30 days is forgotten, and one that is repeated is not", async ({
  onTestFinished,
}) => {
  const [dir, log, event] = [scratchDir(), pino({ level: "silent" }), vi.fn()];
  const store = await openStore({ dataDir: dir.path }, log);
  onTestFinished(async () => {
    vi.useRealTimers();
    await store.close();
    dir.remove();
  });
  const { webhook } = alertmanagerWebhook({ intake: { event }, store, log }, "token");
  const start = new Date();
  async function fire(day, fingerprint) {
    vi.setSystemTime(start.getTime() + day * DAY);
    const body = JSON.stringify({ alerts: [{ status: "firing", fingerprint, startsAt: start, labels: {} }] });
    await webhook(
      new Request("http://localhost/", { method: "POST", headers: { authorization: "Bearer token" }, body }),
    );
  }

  await fire(0, "abandoned");
  await fire(0, "repeated");
  await fire(20, "repeated");
  await fire(31, "new");
  const kept = async () => (await store.records("alertmanager")).map(([fingerprint]) => fingerprint).sort();
  await vi.waitFor(async () => expect(await kept()).toEqual(["new", "repeated"]));
  expect(event.mock.calls[2]).toEqual(event.mock.calls[1]);
});
