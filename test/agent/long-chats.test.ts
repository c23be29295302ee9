import { expect, test, vi } from "vitest";
import { writeConversation } from "../../src/agent/prompt/conversation.ts";
import { loadView } from "../../src/gateway/turns/view.ts";
import { SqliteStore } from "../../src/store/sqlite.ts";
import { busy } from "../queue/simulation.ts";
import { gate, scratchDir, until } from "../support/util.ts";
import { eachStack, sharedWorld } from "../support/world.ts";
import { STYLE } from "./support.ts";

const isSummary = (call) => call.prompt.startsWith("Summarize this conversation");

eachStack("a long conversation", (stack) => {
  const world = sharedWorld({ ...stack, config: { routing: { queue: { batchMs: 0, debounceMs: 0 } } } });

  test("is summarized in the background while people go on being answered, and keeps its whole history", async () => {
    const slow = gate();
    const chat = world.chat({
      model: (call) => (isSummary(call) ? slow.opened.then(() => "THE GIST") : `${"word ".repeat(700)}end`),
    });
    const talk = async (text) => {
      await chat.say(`${chat.tagged(text)} ${"pad ".repeat(2500)}`);
      await chat.settled();
      return chat.calls.findLast((call) => !isSummary(call));
    };
    for (let turn = 0; turn < 6; turn++) await talk(`turn${turn}`);
    const summary = await until(() => chat.calls.find(isSummary));
    expect(summary.prompt).toContain("turn0");
    expect((await talk("meanwhile")).prompt).toContain("turn0");

    slow.open();
    const after = await until(async () => {
      const call = await talk(`later${chat.calls.length}`);
      return call.prompt.includes("THE GIST") && call;
    });
    expect(after.prompt).not.toContain("turn0");
    expect(after.prompt).toContain("meanwhile");
    expect((await chat.history())[0].text).toContain("turn0");
  });
});

test("in a 2,000-turn chat with no summary, a turn reads and sends no more than in a 200-turn chat", async ({
  onTestFinished,
}) => {
  const dir = scratchDir();
  const store = new SqliteStore(dir.path);
  onTestFinished(() => store.close().then(dir.remove));

  async function cost(turns) {
    const chat = busy({}, `web:${turns}`);
    for (let turn = 0; turn < turns; turn++) {
      chat.answer("answer").flush();
      chat.say("question");
      chat.pass(1500);
    }
    const { chatId, state, logs } = chat;
    const appends = logs.transcript.map((row) => ({ log: "transcript", ...row }));
    await store.commit({
      chatId,
      before: await store.load(chatId),
      state,
      dueAt: null,
      messages: [],
      journal: [],
      trims: [],
      appends,
    });
    const read = vi.spyOn(store, "read");
    const view = await loadView(store, chat.rules.access, chatId, state, state.turn);
    const rows = (await Promise.all(read.mock.results.map(({ value }) => value))).flat().length;
    read.mockRestore();
    return { stored: appends.length, rows, chars: JSON.stringify(writeConversation(view, STYLE, Infinity)).length };
  }
  const short = await cost(200);
  expect(await cost(2000)).toEqual({ ...short, stored: 4001 });
  expect(short.rows).toBeLessThan(short.stored);
});
