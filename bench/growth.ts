/** Whether costs grow with the store, and memory with time. */
import { readFileSync } from "node:fs";
import { sleep } from "../test/support/util.ts";
import { exchange, median, memoryMb, now, printTable, repeat, withStage } from "./rig.ts";

const SIZES = [1000, 10_000];
const IDLE = { spans: 15, ms: 4000 };

/** On Linux, the time that a process's main thread has run. */
function cpuMs({ child }) {
  return Number(readFileSync(`/proc/${child.pid}/schedstat`, "utf8").split(" ")[0]) / 1e6;
}

/** An idle gateway does little but sweep. The median leaves out bursts, such as pruning or a full garbage collection. */
async function idleCpu({ gateway, redis }) {
  const busy = () => cpuMs(gateway) + (redis ? cpuMs(redis) : 0);
  const span = async () => {
    const before = busy();
    await sleep(IDLE.ms);
    return (busy() - before) / (IDLE.ms / 1000);
  };
  return median(await repeat(IDLE.spans, span, 0));
}

const perMessage = async (stage, chat) =>
  median((await repeat(100, () => exchange(stage, chat()), 50)).map(({ replied }) => replied));
const row = (name, [small, large]) => [name, small, large, (large / small).toFixed(2)];

export function growth(stack) {
  return withStage(stack, async (stage) => {
    const [times, sweeps, history] = [[], [], []];
    for (const size of SIZES) {
      const fill = async () => {
        while (stage.chats.size < size) await exchange(stage, stage.chat());
      };
      await Promise.all(Array.from({ length: 20 }, fill));
      times.push(await perMessage(stage, () => stage.chat()));
      sweeps.push(await idleCpu(stage));
    }
    const long = stage.chat();
    let turns = 0;
    for (const size of SIZES) {
      // Paced under the limit on one chat's messages.
      for (; turns < size; turns++) await Promise.all([exchange(stage, long), sleep(51)]);
      history.push(await perMessage(stage, () => long));
    }
    printTable(`Growth: ${stack.store}`, [
      ["", ...SIZES.map(String), "Ratio"],
      row("Chats: message → reply, p50 ms", times),
      row("Chats: idle CPU, ms/s", sweeps),
      row("Turns of history: message → reply, p50 ms", history),
    ]);
  });
}

export function soak(stack) {
  return withStage(stack, async (stage) => {
    const MINUTES = 10;
    const end = now() + MINUTES * 60_000;
    let turns = 0;
    const talk = async (chat) => {
      for (; now() < end; turns++) await Promise.all([exchange(stage, chat), sleep(2500)]);
    };
    const talking = Promise.all(
      Array.from({ length: 50 }, (_, index) => sleep(index * 50).then(() => talk(stage.chat()))),
    );
    const minutes = await repeat(MINUTES, async () => median(await repeat(12, () => memoryMb(stage.gateway), 5000)), 0);
    await talking;
    printTable(`Soak: ${stack.store}, ${stack.engine}, ${turns} turns`, [
      ["Minute", ...minutes.map((_, index) => `${index + 1}`)],
      ["Memory, MB", ...minutes],
    ]);
  });
}
