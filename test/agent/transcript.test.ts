/** Whatever has happened in a chat, the next request is one that its model accepts. */

import fc from "fast-check";
import { expect, test } from "vitest";
import { z } from "zod";
import { MAX_CHARS, writeConversation } from "../../src/agent/prompt/conversation.ts";
import { loadView } from "../../src/gateway/turns/view.ts";
import { redactor } from "../../src/util/secrets.ts";
import { DAY, MINUTE } from "../../src/util/units.ts";
import { busy, queue, Simulation } from "../queue/simulation.ts";
import { PROPERTY_RUNS } from "../support/util.ts";
import { agentWith, KEYS, MODELS, STYLE, signal, viewOf } from "./support.ts";

/** The simulation's logs, read as a store's. */
const storeOf = (chat) => ({
  messages: async (_, ids) => ids.map((id) => chat.messages.get(id)),
  async read(_, log, { after = 0, limit, newest }) {
    const rows = chat.logs[log].filter(({ seq }) => seq > after).sort((a, b) => a.seq - b.seq);
    return newest ? rows.slice(-limit) : rows.slice(0, limit);
  },
});

const work = { description: "Does a job.", input: z.object({ job: z.string() }), readOnly: true, execute() {} };
const ONLY_WORK = { files: false, fetch: false, remember: false, tools: { work } };

const text = fc.oneof(
  { weight: 5, arbitrary: fc.constantFrom("a", "b", "ok 😀") },
  fc.constantFrom("", " \n", "😀".repeat(3000), "<think>hm</think>c", "`<|channel|>final<|message|>`"),
);
const call = fc.tuple(
  fc.constantFrom("work", "work", "odd name!"),
  fc.constantFrom({ job: "1" }, { job: "2" }, "{not json", "[]"),
);
const output = fc.record({
  text: fc.oneof(text, fc.constant(["first", "second"])),
  tools: fc.array(call, { maxLength: 3 }),
  reasoning: fc.constantFrom(undefined, "let me think", "on the other hand"),
});
const action = fc.oneof(
  { weight: 8, arbitrary: fc.record({ what: fc.constant("step"), output, text }) },
  {
    weight: 3,
    arbitrary: fc.record({ what: fc.constant("say"), text, mode: fc.constantFrom("interrupt", "steer", "collect") }),
  },
  { weight: 2, arbitrary: fc.record({ what: fc.constant("switch"), model: fc.nat(MODELS.length) }) },
  fc.record({ what: fc.constant("event"), text, deliver: fc.constantFrom("agent", "direct") }),
  fc.record({ what: fc.constantFrom("start", "stop", "crash", "summary", "new") }),
);

test("random corrections, batches, reports, summaries, aborted tools and changes of model never give a request that is refused", async () => {
  let next;
  const small = (url) => ({ model: "compatible/small", url: `${url}/v1`, contextTokens: 1500 });
  const settings = (url) => ({
    ...ONLY_WORK,
    fallbacks: [...MODELS.slice(1).map((model) => ({ model, url })), small(url)],
  });
  const { agent, calls, refused } = await agentWith(() => next, settings, { ...KEYS, USHER_MODEL: MODELS[0] });
  let runs = 0;

  async function play(actions) {
    const chat = new Simulation(queue({ batchMs: 0, debounceMs: 0 }));
    // The stand-in remembers what it wrote after each prefix, so each conversation begins at a time of its own.
    chat.now += ++runs * DAY;
    chat.say("hello");
    for (const each of actions) {
      if (each.what === "new") chat.pass(MINUTE);
      chat.pass(1);
      const { state, next: instruction, ticket } = chat;
      if (each.what === "say") chat.say(`/queue ${each.mode} ${each.text}`);
      if (each.what === "event") chat.event("P1", each.text, { deliver: each.deliver });
      if (each.what === "switch") state.model = agent.modelNames[each.model];
      if (each.what === "stop" || each.what === "new") chat.say(`/${each.what}`);
      if (each.what === "crash") Object.assign(chat, { ticket: undefined }).pass(10_000);
      if (each.what === "start" && instruction.do === "tool") chat.startTool();
      if (each.what === "summary") {
        const through = chat.logs.transcript.findLast(({ entry }) => entry.kind === "answer")?.seq ?? 0;
        chat.apply({ type: "summary", text: "the gist", through, spent: [] });
      }
      if (each.what !== "step") continue;
      if (instruction.do === "tool") chat.finishTool(each.text || "done");
      else if (instruction.do !== "think") chat.say(`more ${state.seq}`);
      else {
        next = each.output;
        const view = await loadView(storeOf(chat), chat.rules.access, chat.chatId, state, state.turn);
        const { thought } = await agent.think(view, { signal, spent: [] });
        chat.apply({ type: "thought", ticket, step: instruction.step, thought });
        expect(
          refused.splice(0).map(({ problem, body }) => `${problem}: ${JSON.stringify(body).replace(/😀+/gu, "😀")}`),
        ).toEqual([]);
      }
      chat.flush();
    }
  }
  const numRuns = Math.ceil(PROPERTY_RUNS * 0.4);
  await fc.assert(fc.asyncProperty(fc.array(action, { minLength: 40, maxLength: 60 }), play), {
    seed: Number(process.env.TEST_SEED ?? 20261221),
    numRuns,
    endOnFailure: true,
  });

  const sent = JSON.stringify(calls.map(({ wire }) => wire));
  for (const sign of [
    "reasoning_content",
    "reasoning_details",
    "thought_signature",
    '"thinking"',
    "encrypted_content",
    "I was interrupted",
    "the gist",
  ])
    expect(sent.includes(sign), sign).toBe(true);
  expect(new Set(calls.map(({ body }) => body.model)).size).toBe(MODELS.length + 1);
}, 600_000);

const script = [
  (chat) => chat.callTools("one", "two", "three"),
  ...[1, 2, 3].flatMap(() => [(chat) => chat.startTool(), (chat) => chat.finishTool("r".repeat(3000))]),
  (chat) => chat.callTools("one", "odd name!"),
  ...[1, 2].flatMap(() => [(chat) => chat.startTool(), (chat) => chat.finishTool()]),
  (chat) => chat.answer("done"),
];

const cuts = {
  correction: (chat) => chat.say("/queue interrupt B"),
  steering: (chat) => chat.say("/queue steer B"),
  stop: (chat) => chat.say("/stop") && chat.say("B"),
  deadline: (chat) => chat.pass(600_000).say("B"),
  crash: (chat) => Object.assign(chat, { ticket: undefined }).pass(10_000).say("/queue followup B"),
};

test("a multi-tool turn that is cut off at any point, with its transcript trimmed anywhere, gives a valid request", async () => {
  const settings = { ...ONLY_WORK, fallbacks: [{ model: "compatible/small", contextTokens: 2048 }] };
  const { think, refused } = await agentWith(() => "accepted", settings);
  for (let point = 0; point <= script.length; point++) {
    for (const cut of Object.values(cuts)) {
      const chat = busy(queue({ batchMs: 0 }));
      for (const step of script.slice(0, point)) step(chat);
      cut(chat);
      chat.turn();
      while (chat.next.do === "tool") chat.finishTool();
      const entries = chat.logs.transcript;
      const index = fc.nat(entries.length - 1);
      const property = fc.asyncProperty(index, index, fc.boolean(), async (a, b, small) => {
        const [from, to] = [Math.min(a, b), Math.max(a, b)];
        const view = {
          earlier: entries.slice(from, to),
          current: entries.slice(to),
          model: small ? "compatible/small" : null,
        };
        expect([(await think(view)).text, refused]).toEqual(["accepted", []]);
      });
      await fc.assert(property, { seed: point, numRuns: 4, examples: [[0, 0, false]] });
    }
  }
});

test.each([250, 1000])("a turn reads past %i notices to what was said before them", async (count) => {
  const chat = busy().answer("the answer");
  chat.flush();
  for (let index = 1; index <= count; index++) {
    chat.event("P1", `alert ${index}.`, { deliver: "direct" });
    chat.flush();
  }
  chat.say("B");
  chat.turn();
  const view = await loadView(storeOf(chat), chat.rules.access, chat.chatId, chat.state, chat.state.turn);
  const texts = writeConversation(view, STYLE, Infinity).messages.map(({ text }) => text);
  expect(texts.slice(0, 2)).toEqual([expect.stringMatching(/ A$/), "the answer"]);
  expect(texts.at(-2)).toContain(`alert ${count}.`);
  expect(view.earlier.length).toBe(2 + Math.min(count, 400));
});

test("a secret in an attached file is blotted out before the file is cut", () => {
  const entry = { kind: "user", text: "", at: 0, attachments: [{ kind: "text", name: ".env", ref: "file" }] };
  const files = new Map([["file", { type: "text", text: `${"x".repeat(MAX_CHARS.text - 10)}hunter2-hunter2` }]]);
  const redact = redactor([{ MY_PASSWORD: "hunter2-hunter2" }]);
  const { messages } = writeConversation(
    viewOf({ current: [{ seq: 1, entry }], files }),
    { ...STYLE, redact },
    Infinity,
  );
  expect(JSON.stringify(messages)).toContain("x[redacted]");
});

test.each(["file", "image", "text"])(
  "earlier tool calls count against the budget, whatever their %s argument",
  async (type) => {
    const call = { id: "1", name: "write", input: { type, [type]: "x".repeat(15_000) } };
    const earlier = Array.from({ length: 40 }, (_, seq) => ({
      seq,
      entry: { kind: "calls", text: "", calls: [call] },
    }));
    const { messages } = writeConversation(viewOf({ earlier }), STYLE, Infinity);
    expect(JSON.stringify(messages).length).toBeLessThan(MAX_CHARS.earlier + 3000);
  },
);
