/** What channels keep in the store beside a chat has a bound. */

import { pino } from "pino";
import { afterAll, afterEach, beforeAll, expect, test, vi } from "vitest";
import { withAccessRules } from "../../src/channels/shared/access.ts";
import { Pairings } from "../../src/channels/shared/pairings.ts";
import { People } from "../../src/channels/shared/people.ts";
import { WorkingReaction } from "../../src/channels/slack/working.ts";
import { Collection } from "../../src/store/collection.ts";
import { openStore } from "../../src/store/open.ts";
import { DAY, MINUTE } from "../../src/util/units.ts";
import { scratchDir } from "../support/util.ts";

const dir = scratchDir();
const log = pino({ level: "silent" });
let store;
const host = { log, commands: () => [], collection: (name) => new Collection(store, name) };

beforeAll(async () => {
  store = await openStore({ dataDir: dir.path }, log);
  host.people = new People(new Pairings(host), { pairing: true });
});
afterEach(() => vi.useRealTimers());
afterAll(async () => {
  await store.close();
  dir.remove();
});

test("overheard album parts are held for a minute, 30 to a group, and never a stranger's", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "Date"] });
  const door = withAccessRules(host, { channel: { name: "telegram" }, allowed: new Set(["1"]) });
  const part = { chatId: "telegram:-1", audience: "overheard", album: "a", text: "ours" };
  const held = () => host.collection("album-parts").get(part.chatId);
  await door({ ...part, sender: "2", key: "0" });
  expect(await held()).toBeUndefined();
  for (let key = 1; key <= 35; key++) await door({ ...part, sender: "1", key: String(key) });
  expect(await held()).toHaveLength(30);
  await vi.advanceTimersByTimeAsync(MINUTE);
  await vi.waitFor(async () => expect(await held()).toBeUndefined());
});

test("a Slack message that started no turn is forgotten after a day", async () => {
  const working = new WorkingReaction(vi.fn(), host);
  const start = Date.now();
  for (const [thread, days] of [0, 0.6, 1.2].entries()) {
    vi.setSystemTime(start + days * DAY);
    await working.arrived(`slack:C1:${thread}.0`, `${thread}.1`);
  }
  const kept = async () => (await host.collection("slack-working").entries()).map(([chatId]) => chatId);
  await vi.waitFor(async () => expect(await kept()).toEqual(["slack:C1:1.0", "slack:C1:2.0"]));
});
