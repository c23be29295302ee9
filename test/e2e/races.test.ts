import { expect, test } from "vitest";
import { echo } from "../support/chat.ts";
import { gate, sleep } from "../support/util.ts";
import { eachStack, withWorld } from "../support/world.ts";

/** Each stack's 100 chats fill two cores by themselves, so the stacks take turns. */
let line = Promise.resolve();
function inTurn(options, body) {
  const run = line.then(() => withWorld(options, body));
  line = run.catch(() => {});
  return run;
}

eachStack("messages that race", (stack) => {
  test(
    "100 pairs sent 0 to 100 ms apart each get one reply, which covers the newer message",
    { timeout: 300_000 },
    () =>
      inTurn({ ...stack, config: { routing: { queue: { batchMs: 0 } } } }, async (world) => {
        const pair = async (gapMs) => {
          // The model is slower than the gap, however busy the machine.
          const bothSent = gate();
          const chat = world.chat({ model: (call) => bothSent.opened.then(() => sleep(200)).then(() => echo(call)) });
          await chat.say("older");
          await sleep(gapMs);
          await chat.say("newer");
          bothSent.open();
          await chat.untilReplies(1);
          return chat;
        };
        const chats = await Promise.all(
          Array.from({ length: 101 }, (_, gapMs) => sleep(gapMs * 30).then(() => pair(gapMs))),
        );
        for (const chat of chats) {
          expect(await chat.settled()).toEqual(["re: older + newer"]);
          expect(await chat.fates()).toEqual(["answered", "answered"]);
        }
      }),
  );
});
