import { describe, expect, test } from "vitest";
import { ChatRates, EventThrottle } from "../../src/gateway/admission/floods.ts";
import { FloodError } from "../../src/util/errors.ts";
import { echo } from "../support/chat.ts";
import { gate, until } from "../support/util.ts";
import { sharedWorld } from "../support/world.ts";

describe("under load", () => {
  const world = sharedWorld({ config: { routing: { queue: { speculate: true, batchMs: 3000 } } } });

  test.concurrent("a speculative call's tools are held until the window closes, and a follow-up voids them", async () => {
    const chat = world.chat({
      model: (call) => (call.results.length === 0 ? { tools: [["work", { job: call.said.join("+") }]] } : echo(call)),
    });
    await chat.say("A");
    await (await chat.untilCall()).closed;
    await chat.say("B");
    expect(await chat.settled()).toEqual(["re: A + B"]);
    expect(chat.jobs.map(({ job }) => job)).toEqual(["A+B"]);
  });

  test.concurrent("a flood in one chat gets 429 with Retry-After, and refuses nobody else", async () => {
    const send = (chatId) => world.api("/v1/messages", { chatId, text: "same" });
    let refusal;
    for (let round = 0; round < 40 && !refusal; round++) {
      refusal = (await Promise.all(Array.from({ length: 50 }, () => send("web:flood")))).find(
        ({ status }) => status !== 202,
      );
    }
    expect([refusal.status, refusal.headers.get("retry-after"), refusal.body.error.code]).toEqual([
      429,
      "1",
      "too_many_requests",
    ]);
    expect((await send("web:calm")).status).toBe(202);
  });
});

test("past 1,000 waiting events of a tier the next is refused, and an urgent one goes first", async () => {
  const [throttle, slow, order] = [new EventThrottle(), gate(), []];
  const pass = (tier) => throttle.pass(tier, "web:a", () => slow.opened.then(() => order.push(tier)));
  const waiting = Array.from({ length: 1000 }, () => pass("P3"));
  await expect(pass("P3")).rejects.toThrow(FloodError);
  waiting.push(pass("P1"));
  slow.open();
  await Promise.all(waiting);
  expect(order.indexOf("P1")).toBeLessThan(2);
});

test("events of different chats are admitted together, and those of one chat one after another", async () => {
  const [throttle, slow, begun] = [new EventThrottle(), gate(), []];
  const waiting = ["web:a", "web:a", "web:b"].map((chatId) =>
    throttle.pass("P2", chatId, () => begun.push(chatId) && slow.opened),
  );
  await until(() => begun.length > 0);
  expect(begun).toEqual(["web:a", "web:b"]);
  slow.open();
  await Promise.all(waiting);
});

test("people who never pause do not shut events out", async ({ onTestFinished }) => {
  const throttle = new EventThrottle();
  const people = setInterval(() => throttle.giveWay(), 1);
  onTestFinished(() => clearInterval(people));
  throttle.giveWay();
  expect(await Promise.all([1, 2, 3].map((event) => throttle.pass("P2", "web:a", async () => event)))).toEqual([
    1, 2, 3,
  ]);
});

test("a chat may send 200 messages at once, then 20 a second", () => {
  const rates = new ChatRates();
  const burst = (count, now) => () => Array.from({ length: count }, () => rates.take("web:a", now));
  for (const [count, now] of [
    [200, 0],
    [20, 1000],
  ]) {
    expect(burst(count, now)).not.toThrow();
    expect(burst(1, now)).toThrow(FloodError);
  }
});
