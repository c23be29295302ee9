/** Whatever happens to a turn, the next request is one that providers accept. */
import { createOpenAICompatible } from "@ai-sdk/openai-compatible";
import fc from "fast-check";
import { afterAll, expect, test } from "vitest";
import { complete } from "../../src/agent/models/completion.ts";
import { plain, ROOMY, tight, toMessages } from "../../src/agent/prompt/messages.ts";
import { redactor } from "../../src/util/secrets.ts";
import { busy, queue } from "../queue/simulation.ts";
import { startModel } from "../support/model.ts";

const model = await startModel({ respond: () => "accepted" });
const language = createOpenAICompatible({ name: "compatible", baseURL: `${model.url}/v1` })("strict");
afterAll(model.close);

const ask = (messages) =>
  complete(
    { name: "strict", language },
    { system: "s", messages, tools: [], spent: [], signal: new AbortController().signal },
    30_000,
  );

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
        const messages = toMessages(entries.slice(from, to), entries.slice(to), {
          room: small ? tight(entries.length) : ROOMY,
        });
        expect((await ask(messages)).text).toBe("accepted");
      });
      await fc.assert(property, { seed: point, numRuns: 4, examples: [[0, 0, false]] });
    }
  }
});

test("the stand-in does refuse a result that has no call", async () => {
  const result = { type: "tool-result", toolCallId: "a", toolName: "one", output: { type: "text", value: "" } };
  await expect(ask([plain("user", "A"), { role: "tool", content: [result] }])).rejects.toThrow("HTTP 400");
});

test("a secret in an attached file is blotted out before the file is cut", () => {
  const entry = { kind: "user", text: "", at: 0, attachments: [{ kind: "text", name: ".env", ref: "file" }] };
  const files = new Map([["file", { type: "text", text: `${"x".repeat(ROOMY.text - 10)}hunter2-hunter2` }]]);
  const redact = redactor([{ MY_PASSWORD: "hunter2-hunter2" }]);
  expect(JSON.stringify(toMessages([], [{ seq: 1, entry }], { files, redact }))).toContain("x[redacted]");
});

test.each(["file", "image", "text"])(
  "earlier tool calls count against the budget, whatever their %s argument",
  (type) => {
    const call = { id: "1", name: "write", input: { type, [type]: "x".repeat(15_000) } };
    const earlier = Array.from({ length: 40 }, (_, seq) => ({
      seq,
      entry: { kind: "calls", text: "", calls: [call] },
    }));
    expect(JSON.stringify(toMessages(earlier, [])).length).toBeLessThan(ROOMY.earlier + 1000);
  },
);
