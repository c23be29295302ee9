/** The person sees the whole answer and nothing else, however the model behaves. */
import { expect, test } from "vitest";
import { echo } from "../support/chat.ts";
import { textOf } from "../support/model.ts";
import { ERRORS } from "../support/models/errors.ts";
import { never, until } from "../support/util.ts";
import { eachStack, sharedWorld } from "../support/world.ts";

const remember = [["remember", { note: "takes the train" }]];
const flagged = ERRORS.find(({ cause, status }) => cause === "moderation" && status === 403);

eachStack("an answer", (stack) => {
  const world = sharedWorld({ ...stack, config: { timeZone: "Asia/Tokyo", routing: { queue: { batchMs: 0 } } } });

  async function ask(chat, text = "go") {
    await chat.say(text);
    return (await chat.settled()).at(-1);
  }

  test.for([
    ["Noted.", "Take the 9:14.\n\nNoted."],
    ["", "Take the 9:14."],
    ["Take the 9:14. I have noted it.", "Take the 9:14. I have noted it."],
  ])("has the words written beside a tool call once, when %j follows", async ([final, reply]) => {
    const chat = world.chat({
      model: ({ results }) => (results.length === 0 ? { text: "Take the 9:14.", tools: remember } : final),
    });
    await ask(chat);
    expect([chat.replies, await chat.fates()]).toEqual([[reply], ["answered"]]);
  });

  test("has no words of the turn that it superseded", async () => {
    const chat = world.chat({
      model: (call) =>
        call.results.length === 0
          ? { text: "Monday it is.", tools: remember }
          : call.said.length === 1
            ? never
            : echo(call),
    });
    await chat.say("Monday");
    await chat.untilCall(2);
    await ask(chat, "no, Friday");
    expect(chat.replies).toEqual(["re: Monday + no, Friday"]);
  });

  test("has no leaked reasoning, and nor has its preview", async () => {
    const chat = world.chat({
      async model(call) {
        for (const piece of ["<thi", "nk>Maybe Lyon", "</think>", "Par"]) call.stream(piece);
        await until(() => stream.text.includes('"Par"'));
        return "is.";
      },
    });
    const stream = await world.stream(chat.id);
    expect(await ask(chat)).toBe("Paris.");
    expect(stream.text).not.toMatch(/thi|Lyon/);
  });

  test("is never tool markup: the model is asked once more, and then the person is told why not", async () => {
    const markup = '<tool_call>{"name": "work", "arguments": {"job": "1"}}</tool_call>';
    const learns = world.chat({ model: ({ prompt }) => (prompt.includes("only text") ? "In words." : markup) });
    const stubborn = world.chat({ model: () => markup });
    expect(await ask(learns)).toBe("In words.");
    expect(await ask(stubborn)).toMatch(
      /^Sorry.*wrote its tool calls as text; check that its server has a tool parser/,
    );
    expect([learns.calls.length, stubborn.calls.length]).toEqual([2, 2]);
  });

  test.for([
    ["by itself", []],
    ["between other calls", remember],
  ])("ends a loop of one schedule call %s, and says that one reminder was made", async ([, others]) => {
    const daily = ["schedule", { action: "create", cron: "0 9 * * *", prompt: "Stretch" }];
    const chat = world.chat({ model: () => ({ tools: [daily, ...others] }) });
    expect(await ask(chat)).toMatch(/^Sorry.*kept calling schedule.*already run:\n- schedule .*Stretch/s);
    expect((await world.api("/v1/status")).body.schedules.filter(({ chatId }) => chatId === chat.id)).toHaveLength(1);
    expect(chat.calls.length).toBeLessThan(7);
  });

  test("does not run a call twice in a row, but does after another change, or when the person asks again", async () => {
    const jobs = ["test", "test", "fix", "test"].map((job) => ["work", { job }]);
    const chat = world.chat({
      model: ({ said, results }) => (results.length > 0 ? "Done." : { tools: said[0] === "go" ? jobs : [jobs[0]] }),
    });
    await ask(chat);
    await ask(chat, "again");
    expect(chat.calls[1].results[1]).toContain("was not run again");
    expect(chat.jobs.map(({ job }) => job)).toEqual(["test", "fix", "test", "test"]);
  });

  test("has the words written beside its calls when the turn runs out of steps", async () => {
    const tools = Array.from({ length: 60 }, (_, job) => ["work", { job: `${job}` }]);
    const chat = world.chat({ model: () => ({ text: "Take the 9:14.", tools }) });
    expect(await ask(chat)).toMatch(/^Take the 9:14\.\n\nSorry.*more than 50 steps\.$/);
  });

  test("says, when the model fails, what it had written and changed by then", async () => {
    const tools = [["work", { job: "book" }], ["list_files"]];
    const chat = world.chat({
      model: ({ results }) => (results.length === 0 ? { text: "Take the 9:14.", tools } : flagged),
    });
    expect(await ask(chat)).toMatch(
      /^Take the 9:14\.\n\nSorry.*\n\nBefore that I had already run:\n- work {"job":"book"}$/,
    );
  });

  test.for([
    ["message", (chat) => ask(chat, "POISON")],
    ["notice", async (chat) => world.fate(await chat.event("note.made", "POISON", { deliver: "direct" }))],
  ])("comes again after a %s that the model refuses, with the conversation before it", async ([, poison]) => {
    const chat = world.chat({ model: (call) => (call.prompt.includes("POISON") ? flagged : echo(call)) });
    await ask(chat, "first");
    await poison(chat);
    expect(await ask(chat, "second")).toBe("re: second");
    const before = chat.calls.length;
    expect(await ask(chat, "third")).toBe("re: third");
    expect(chat.calls.slice(before).map(({ prompt }) => prompt)).toEqual([
      expect.stringMatching(/first.*second.*third/s),
    ]);
  });

  test("comes without the earlier conversation, and says so, if the model has come to refuse that", async () => {
    const chat = world.chat();
    await ask(chat, "POISON");
    chat.model = (call) => (call.prompt.includes("POISON") ? flagged : echo(call));
    expect(await ask(chat, "second")).toContain("refused this request");
    expect(await ask(chat, "third")).toMatch(/^re: third\n\n.*answered without it/);
  });

  test("can go by the weekday and local time of each message and event", async () => {
    const chat = world.chat();
    await ask(chat);
    await world.fate(await chat.event("deploy.failed", "down"));
    const [{ at }] = await chat.history();
    const local = new Date(at + 9 * 3_600_000);
    const stamp = `[${local.toUTCString().slice(0, 3)} ${local.toISOString().slice(0, 16).replace("T", " ")}]`;
    const [system, message, , briefing] = chat.calls[1].body.messages.map(textOf);
    expect([message, system.includes("Asia/Tokyo"), /\d{4}/.test(system)]).toEqual([
      `${stamp} ${chat.tagged("go")}`,
      true,
      false,
    ]);
    expect(briefing).toMatch(/^\[Gateway\] \[\w{3} \d{4}-\d\d-\d\d \d\d:\d\d\] These events/);
  });
});
