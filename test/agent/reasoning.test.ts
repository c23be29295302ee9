/** Each provider gets back what it wrote, through a real gateway. The stand-in refuses what is missing, stale or another's. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { gate, never } from "../support/util.ts";
import { eachStack, sharedWorld, withWorld } from "../support/world.ts";
import { KEYS, MODELS } from "./support.ts";

const routing = { queue: { batchMs: 0 } };
const idOf = (name) => name.slice(name.indexOf("/") + 1);
const sent = (call) => JSON.stringify(call.wire);
const work = (job) => ["work", { job }];

function everyProvider({ model: { url } }) {
  const fallbacks = MODELS.slice(1).map((model) => ({ model, url }));
  return { ...KEYS, USHER_MODEL: MODELS[0], TEST_CONFIG: JSON.stringify({ routing, agent: { fallbacks } }) };
}

eachStack("a model that reasons", (stack) => {
  const world = sharedWorld({ ...stack, env: everyProvider });

  async function chatWith(name, model) {
    const chat = world.chat({ model });
    await chat.command(`/model ${name}`);
    chat.ask = async (text) => (await chat.say(text)) && (await chat.settled()).at(-1);
    return chat;
  }

  test.for(MODELS)(
    "%s keeps a note in mid-turn, calls more tools and goes on, and the person sees no reasoning",
    async (name) => {
      const chat = await chatWith(name, ({ said, results }) => {
        if (said[0] === "again") return { reasoning: "THOUGHT four", text: "Still here." };
        if (results.length === 0) return { reasoning: "THOUGHT one", tools: [["remember", { note: "likes oolong" }]] };
        if (results.length === 1) return { reasoning: "THOUGHT two", tools: [work("1"), work("2")] };
        return { reasoning: "THOUGHT three", text: "Done." };
      });
      expect([await chat.ask("go"), await chat.ask("again")]).toEqual(["Done.", "Still here."]);
      expect(chat.calls.map(({ body }) => body.model)).toEqual(Array(4).fill(idOf(name)));
      expect(chat.calls.map(({ prompt }) => /Your notes.*oolong/s.test(prompt))).toEqual([false, false, false, true]);
      const replayed = {
        google: /"thought_signature":"sig_/,
        openai: /"encrypted_content":"/,
        mistral: /^(?!.*THOUGHT)/,
      };
      expect(sent(chat.calls[2])).toMatch(replayed[name.split("/")[0]] ?? /THOUGHT one.*THOUGHT two/);
      if (name.startsWith("deepseek")) expect(sent(chat.calls[3])).toMatch(/THOUGHT one.*THOUGHT two.*THOUGHT three/);
    },
  );

  test.for(MODELS.slice(1, 6))(
    "%s takes over in mid-turn, and is not given the other model's reasoning",
    async (name) => {
      const first = name.startsWith("anthropic") ? MODELS[5] : MODELS[1];
      const chat = await chatWith(first, ({ body, results }) => {
        if (results.length === 0) return { reasoning: "THOUGHT one", tools: [work("1"), work("2")] };
        return body.model === idOf(name) ? results.join(", ") : { finish: "length" };
      });
      expect(await chat.ask("go")).toBe("1 done, 2 done");
      expect(sent(chat.calls.at(-1))).not.toMatch(/THOUGHT|sig_/);
    },
  );

  test("two message items stay apart, and come back with their phases", async () => {
    const chat = await chatWith("gpt-5.4", () => ({ text: ["I'll work that out.", "It is 42."] }));
    expect(await chat.ask("go")).toBe("I'll work that out.\n\nIt is 42.");
    await chat.ask("again");
    expect(chat.calls[1].wire.input.flatMap(({ phase }) => phase ?? [])).toEqual(["commentary", "final_answer"]);
  });

  test("Anthropic caches the stable text by itself, a long result is the same in the next turn, and cache reads are counted", async () => {
    const tools = [["remember", { note: "likes oolong" }], work("long")];
    const chat = await chatWith("claude", ({ said, results }) =>
      said[0] === "go" && results.length === 0 ? { tools } : { text: "Done.", usage: { cached: 60 } },
    );
    chat.tool = () => "word ".repeat(10_000);
    await chat.ask("go");
    await chat.ask("again");
    const [, during, after] = chat.calls.map(({ wire }) => wire);
    expect(after.system).toEqual([during.system[0], { type: "text", text: "# Your notes\n- likes oolong" }]);
    expect(during.system[0].cache_control).toEqual({ type: "ephemeral" });
    expect(after.messages.slice(0, during.messages.length)).toEqual(during.messages);
    expect(await chat.command("/status")).toContain("300 in (120 from the cache)");
    expect((await world.api("/v1/status")).body.usage.P0.cacheReadTokens).toBe(120);
    expect(await (await fetch(`${world.gateway.url}/metrics`)).text()).toMatch(
      /^usher_cache_read_tokens_total.* 120$/m,
    );
  });
});

test("a turn keeps its system prompt across kill -9, though the workspace has changed, and the next turn has the change", () =>
  withWorld({ config: { routing }, env: { ...KEYS, USHER_MODEL: MODELS[1] } }, async (world) => {
    const thinking = gate();
    const chat = world.chat({
      model({ said, results }) {
        if (said[0] === "go" && results.length === 0)
          return { reasoning: "THOUGHT", tools: [["write_file", { path: "x", content: "" }]] };
        return chat.calls.length === 2 ? (thinking.open() ?? never) : "Done.";
      },
    });
    await chat.say("go");
    await thinking.opened;
    await world.gateway.kill();
    writeFileSync(join(world.dir.path, "workspace/AGENTS.md"), "Be terse.");
    await world.gateway.start();
    await chat.settled();
    await chat.say("again");
    await chat.settled();
    expect(chat.calls.slice(2).map((call) => [/THOUGHT/.test(sent(call)), /terse/.test(call.prompt)])).toEqual([
      [true, false],
      [false, true],
    ]);
  }));
