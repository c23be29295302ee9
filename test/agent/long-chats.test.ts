import { expect, test, vi } from "vitest";
import { toMessages } from "../../src/agent/prompt/messages.ts";
import { loadView } from "../../src/gateway/turns/view.ts";
import { SqliteStore } from "../../src/store/sqlite.ts";
import { busy } from "../queue/simulation.ts";
import { echo } from "../support/chat.ts";
import { gate, scratchDir, until } from "../support/util.ts";
import { eachStack, sharedWorld } from "../support/world.ts";

const isSummary = (call) => call.prompt.startsWith("Summarize this conversation");
const overflow = { status: 400, message: "prompt is too long: 9000 tokens > 8000 maximum" };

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

  test("a tool result beyond the context window is capped, with one retry, and the chat goes on", async () => {
    const chat = world.chat({
      model(call) {
        if (call.prompt.length > 12_000) return overflow;
        return call.said[0] === "go" && call.results.length === 0 ? { tools: [["work", { job: "big" }]] } : echo(call);
      },
      tool: () => "x".repeat(2_000_000),
    });
    await chat.say("go");
    await chat.settled();
    expect(chat.calls.filter((call) => !isSummary(call)).map(({ results }) => results[0]?.length ?? 0)).toEqual([
      0,
      expect.closeTo(32_000, -3),
      expect.closeTo(2500, -3),
    ]);
    await chat.say("hi");
    expect(await chat.settled()).toEqual(["re: go", "re: hi"]);
  });

  test("a message that does not fit even when cut gets one retry, the person is told, and hi works", async () => {
    const chat = world.chat({ model: (call) => (call.prompt.length > 4000 ? overflow : `re: ${call.said.at(-1)}`) });
    await chat.deliver(chat.update(`${chat.tagged("big")} ${"x".repeat(50_000)}`));
    expect(await chat.settled()).toEqual([expect.stringContaining("too long for compatible/stand-in")]);
    expect(chat.calls.filter((call) => !isSummary(call))).toHaveLength(2);
    await chat.say("hi");
    expect((await chat.settled())[1]).toBe("re: hi");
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
    const { earlier, current } = await loadView(store, chatId, state, state.turn);
    const rows = (await Promise.all(read.mock.results.map(({ value }) => value))).flat().length;
    read.mockRestore();
    return { stored: appends.length, rows, chars: JSON.stringify(toMessages(earlier, current)).length };
  }
  const short = await cost(200);
  expect(await cost(2000)).toEqual({ ...short, stored: 4001 });
  expect(short.rows).toBeLessThan(short.stored);
});
