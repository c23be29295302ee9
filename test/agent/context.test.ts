/** A model with a small context keeps a working conversation, whether its size is set, stated in an error, or hidden. */
import { expect, test } from "vitest";
import { echo } from "../support/chat.ts";
import { textOf } from "../support/model.ts";
import { until } from "../support/util.ts";
import { eachStack, withWorld } from "../support/world.ts";
import { agentWith, KEYS } from "./support.ts";

const LIMIT = 4096;
const prose = (words) => "the quick brown foxes jumped over seven lazy dogs ".repeat(words / 9);
const tokensOf = (...parts) => Math.ceil(JSON.stringify(parts).length / 4);
const size = ({ body }) => tokensOf(body.messages, body.tools);
const isSummary = (call) => call.prompt.startsWith("Summarize this conversation");
const asked = (text) => ({ current: [{ seq: 100, entry: { kind: "user", text, at: 0 } }] });

/** Each returns the error or the usage for a request that is too long. */
const SERVERS = {
  "states its limit": (call) => ({
    status: 400,
    message: `request (${size(call)} tokens) exceeds the available context size (${LIMIT} tokens)`,
  }),
  "states no limit": () => ({ status: 400, message: "Your input exceeds the context window of this model." }),
  "cuts the prompt to its limit": () => ({ text: "nonsense", usage: { input: LIMIT } }),
  "cuts the prompt in half": () => ({ text: "nonsense", usage: { input: LIMIT / 2 + 2 } }),
  "drops messages": () => ({ text: "nonsense", usage: { input: 1400 } }),
};

const limited = (server, respond) => (call) => {
  if (size(call) > LIMIT) return SERVERS[server](call);
  const answer = respond(call);
  return { ...(typeof answer === "string" ? { text: answer } : answer), usage: { input: size(call) } };
};

test.for(Object.keys(SERVERS))(
  "a server that %s answers a long message, and the next is fitted at once",
  async (server) => {
    const { agent, think, calls } = await agentWith(limited(server, () => "fine"));
    expect(await think(asked(prose(9000)))).toMatchObject({
      text: "fine",
      footnote: expect.stringContaining("too long for me to read whole"),
    });
    const before = calls.length;
    expect((await think(asked(prose(9000)))).text).toBe("fine");
    expect(calls).toHaveLength(before + 1);

    const [{ contextTokens, problems }] = await agent.modelStatus();
    if (server !== "states no limit") expect(contextTokens).toBe(LIMIT);
    expect(problems.map(({ fix }) => fix)).toEqual(
      server.startsWith("states") ? [] : [expect.stringContaining("OLLAMA_CONTEXT_LENGTH")],
    );
  },
);

test.for([
  ["Chinese", "明天下雨的话我们就不去公园了".repeat(2000)],
  ["figures", "1 22.5 333, ".repeat(3000)],
])("with contextTokens set, a long message in %s fits at a token a character", async ([, text]) => {
  const { think, calls } = await agentWith(() => "fine", { contextTokens: LIMIT });
  await think(asked(text));
  expect(
    calls.map(({ body }) => tokensOf(body.messages[0], body.tools) + textOf(body.messages[1]).length < LIMIT),
  ).toEqual([true]);
});

test("a text that takes few tokens is not taken for one that was cut", async () => {
  const { agent, think, calls } = await agentWith(() => ({ text: "fine", usage: { input: 3000 } }));
  await think(asked(`${"-".repeat(60)}${" ".repeat(60)}\n`.repeat(500)));
  expect([calls.length, (await agent.modelStatus())[0].contextTokens]).toEqual([1, null]);
});

test.for([
  ["openai/gpt-5.4", LIMIT],
  ["ollama/qwen3", LIMIT - 26],
])("%s is not taken to cut prompts because a Russian text came to %i tokens", async ([name, input]) => {
  const { agent, think } = await agentWith(
    () => ({ text: "fine", usage: { input } }),
    {},
    { ...KEYS, USHER_MODEL: name },
  );
  const { footnote } = await think(asked("Завтра будет дождь, поэтому мы останемся дома. ".repeat(250)));
  expect([footnote, (await agent.modelStatus())[0].contextTokens]).toEqual([undefined, null]);
});

test("a request that cannot be made small enough fails, says so, and does not spoil the next", async () => {
  const { think } = await agentWith((call) => (call.prompt.includes("big") ? SERVERS["states no limit"]() : "fine"));
  expect((await think(asked(`big ${prose(9000)}`))).reason).toContain("too long for compatible/m");
  expect((await think()).text).toBe("fine");
});

eachStack("a 4,096-token model", (stack) => {
  test("reads a large tool result, goes on far past its context, and keeps the gist", () =>
    withWorld({ ...stack, config: { routing: { queue: { batchMs: 0 } } } }, async (world) => {
      const model = limited("states its limit", (call) => {
        if (isSummary(call)) return chat.tagged("THE GIST");
        return call.said[0] === "go" && call.results.length === 0
          ? { tools: [["work", { job: "big" }]] }
          : echo(call).slice(0, 9);
      });
      const chat = world.chat({ model, tool: () => `START ${prose(400_000)}` });
      const talk = async (text) => (await chat.say(text)) && (await chat.settled()).at(-1);

      expect(await talk("go")).toBe("re: go");
      expect(chat.calls[2].results).toEqual([expect.stringMatching(/^START .{1500,}more characters were cut/s)]);
      expect(chat.calls[2].body.tools).toEqual(chat.calls[0].body.tools);
      for (let turn = 0; turn < 8; turn++) expect(await talk(`turn${turn} ${prose(270)}`)).toMatch(`re: turn${turn}`);
      await until(
        async () =>
          (await talk(`later ${chat.calls.length}`)) &&
          chat.calls.findLast((call) => !isSummary(call)).prompt.includes("THE GIST"),
      );
      expect(chat.calls.filter((call) => size(call) > LIMIT)).toHaveLength(1);
    }));
});
