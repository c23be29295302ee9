/** Notices have a budget of their own, in prompts and in summaries. */
import { expect, test } from "vitest";
import { estimateMessage } from "../../src/agent/models/context/tokens.ts";
import { isLong, sizesFor, summaryPrompt, toSummarize } from "../../src/agent/prompt/compaction.ts";
import { writeConversation } from "../../src/agent/prompt/conversation.ts";
import { STYLE, viewOf } from "./support.ts";

const TALK = [
  { kind: "user", text: "My flight is at nine.", at: 0 },
  { kind: "answer", text: "Noted." },
];
const notices = (count, chars, word = "disk ", verbatim = true) =>
  Array.from({ length: count }, (_, index) => ({
    kind: "report",
    text: `alert ${index + 1}: `.padEnd(chars, word),
    at: 0,
    verbatim,
  }));
const numbered = (entries) => entries.map((entry, index) => ({ seq: index + 1, entry }));

function written(entries, tokens = Infinity) {
  const current = [{ seq: 10_000, entry: { kind: "user", text: "When is it?", at: 0 } }];
  return writeConversation(viewOf({ earlier: numbered(entries), current }), STYLE, tokens).messages;
}

test.each([
  [9, 15_000, Infinity, "disk ", true],
  [9, 15_000, Infinity, "disk ", false],
  [300, 1000, Infinity, "disk ", true],
  [9, 15_000, 1000, "disk ", true],
  [250, 40, 1000, "disk ", true],
  [9, 15_000, 4000, "磁盘", true],
])("%i notices of %i characters leave the conversation in %d tokens (%s, verbatim: %s)", (...row) => {
  const [count, chars, tokens, word, verbatim] = row;
  const messages = written([...TALK, ...notices(count, chars, word, verbatim)], tokens);
  const texts = messages.map(({ text }) => text);
  expect(texts.slice(0, 2)).toEqual([expect.stringContaining("My flight is at nine."), "Noted."]);
  expect(texts.at(-2)).toContain(`alert ${count}:`);
  const counted = Number(/(\d+) older notice/.exec(texts.join())?.[1] ?? 0);
  expect(counted + texts.filter((text) => text.includes("alert ")).length).toBe(count);
  const used = messages.slice(2, -1).reduce((sum, message) => sum + estimateMessage(message), 0);
  expect(used).toBeLessThanOrEqual(Math.min(16_000, tokens / 4));
});

test("the newest large notice is whole, and the oldest is cut short", () => {
  const all = notices(9, 15_000);
  const texts = written(all).map(({ text }) => text);
  expect(texts.at(-2)).toContain(all[8].text);
  expect(texts[0]).toMatch(/alert 1:.*more characters were cut/);
});

test("most new notices leave the earlier messages as they were", () => {
  const all = notices(100, 1000);
  const prompts = all.map((_, index) => JSON.stringify(written(all.slice(0, index + 1)).slice(0, -1)).slice(0, -1));
  const rewritten = prompts.filter((prompt, index) => !prompt.startsWith(prompts[index - 1] ?? ""));
  expect(rewritten.length).toBeGreaterThan(0);
  expect(rewritten.length).toBeLessThan(10);
});

test.each([
  [9, 15_000],
  [250, 40],
])("%i notices of %i characters do not get the last message summarized", (count, chars) => {
  const entries = numbered([...TALK, ...notices(count, chars)]);
  expect([isLong(entries), toSummarize(entries, sizesFor(Infinity))]).toEqual([false, []]);
});

test("a flood of notices is summarized, with what was said before it in full and each notice cut short", () => {
  const said = { kind: "user", text: "word ".repeat(400), at: 0 };
  const entries = numbered([said, ...notices(500, 15_000)]);
  const sizes = sizesFor(Infinity);
  const old = toSummarize(entries, sizes);
  expect(isLong(entries)).toBe(true);
  expect(old.length).toBeGreaterThan(200);
  const [{ text }] = summaryPrompt(undefined, old, sizes, STYLE.redact).conversation(Infinity).messages;
  expect(text).toContain(said.text);
  expect(text.length).toBeLessThan(sizes.read * 1.2);
});
