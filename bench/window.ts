/** The batching window: how promptly it ends, and what speculation gains and wastes. */
import { sleep } from "../test/support/util.ts";
import { exchange, median, printTable, withStage } from "./rig.ts";

const BATCH_MS = 1500;
const MODEL_MS = 2000;
const PEOPLE = 20;

/** Each starts a little after the last, so that they overlap without colliding. */
const staggered = (each) =>
  Promise.all(Array.from({ length: PEOPLE }, (_, index) => sleep(index * 330).then(() => each(index))));

export async function window(stack) {
  const rows = [
    [
      "",
      "Model request after, p50 ms",
      "Reply after, p50 ms",
      "Calls for 20 single messages",
      "for 20 pairs 300 ms apart",
    ],
  ];
  for (const speculate of [false, true]) {
    await withStage({ ...stack, queue: { batchMs: BATCH_MS, speculate } }, async (stage) => {
      let calls = 0;
      const model = () => sleep(MODEL_MS, `answer ${++calls}`);
      await exchange(stage, stage.chat());
      const times = await staggered(() => exchange(stage, stage.chat(), { model }));
      const forSingles = calls;
      await staggered(async () => {
        const chat = stage.chat({ model });
        await chat.say("first");
        await sleep(300);
        await exchange(stage, chat, { model });
      });
      const [asked, replied] = ["asked", "replied"].map((name) => median(times.map((each) => each[name])));
      rows.push([`speculate: ${speculate}`, asked, replied, `${forSingles}`, `${calls - forSingles}`]);
    });
  }
  printTable(`A ${BATCH_MS} ms window and a ${MODEL_MS} ms model: ${stack.store}, ${stack.engine}`, rows);
}
