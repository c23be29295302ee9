/** The many forms in which models write, and in which tools describe themselves. */
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { visible, visibleSoFar } from "../../src/agent/models/formats/leaks.ts";
import { plainSchema } from "../../src/agent/models/formats/schemas.ts";
import { readArguments } from "../../src/agent/tools/arguments.ts";
import { offerOf } from "../../src/agent/tools/tool.ts";
import { agentWith, KEYS, MODELS, scopeOf, signal } from "./support.ts";

const previews = (raw, startsInReasoning = false) =>
  [...raw].map((_, end, chars) => visibleSoFar(chars.slice(0, end + 1).join(""), ["work"], startsInReasoning));

describe("leaked text", () => {
  test.each([
    "<think>Lyon?</think>Paris.",
    "\n<think>\n\n</think>\n\nParis.",
    "<think>a ``` and Lyon</think><think>more</think> Paris.",
    "<thinking>Lyon?</thinking>\nParis.",
    "<thought>Lyon?</thought>Paris.",
    "[THINK]Lyon?[/THINK]Paris.",
    "◁think▷Lyon?◁/think▷Paris.",
    "<seed:think>Lyon?</seed:think>Paris.",
    "<|channel>thought\nLyon?<channel|>Paris.",
    "<|channel|>analysis<|message|>Lyon?<|end|><|start|>assistant<|channel|>final<|message|>Paris.<|return|>",
    "Paris.<think>Or Lyon",
  ])("%j is only its answer, at every point of its stream", (raw) => {
    expect(visible(raw, [])).toMatchObject({ text: "Paris.", hadMarkup: false });
    expect(previews(raw).filter((text) => !"Paris.".startsWith(text))).toEqual([]);
  });

  test("a time copied from the prompt is taken off an answer, unless it is the answer", () => {
    const shown = (raw) => visible(raw, []).text;
    expect(["[Mon 2027-03-01 09:00] Paris.", "[Mon 2027-03-01 09:00]"].map(shown)).toEqual([
      "Paris.",
      "[Mon 2027-03-01 09:00]",
    ]);
  });

  test("reasoning that has only a closing tag is taken out, and held back from previews once that is known", () => {
    const raw = "Is it Lyon? No.\n</think>\n\nParis.";
    expect(visible(raw, [])).toEqual({ text: "Paris.", hadMarkup: false, startedInReasoning: true });
    expect(previews(raw, true).filter((text) => !"Paris.".startsWith(text))).toEqual([]);
  });

  test.each([
    '<tool_call>\n{"name": "work"}\n</tool_call>',
    "<tool_call>work\n<arg_key>job</arg_key>",
    "<function=work>\n<parameter=job>1</parameter>",
    '<function_calls>\n<invoke name="work">',
    '[TOOL_CALLS]work[ARGS]{"job": "1"}',
    '<|python_tag|>{"name": "work"}',
    "<｜tool▁calls▁begin｜><｜tool▁call▁begin｜>work",
    '{"name": "work", "parameters": {"job": "1"}}',
    '```json\n{"name": "work", "arguments": {}}\n```',
    "<|channel|>analysis<|message|>hm<|end|><|start|>assistant<|channel|>commentary to=functions.work {}",
  ])("%j is a tool call", (raw) => {
    expect(visible(raw, ["work"])).toMatchObject({ text: "", hadMarkup: true });
    expect(previews(raw).filter((text) => /\w/.test(text))).toEqual([]);
  });

  test.each(['Let me look <tool_call>{"name": "work"}', "Let me look\n```tool_code\nwork()\n```"])(
    "%j is a tool call after some words",
    (raw) => expect(visible(raw, ["work"])).toMatchObject({ text: "Let me look", hadMarkup: true }),
  );

  // A pattern that backtracks would take minutes over these.
  test.each([
    ["blank lines", `\`\`\`${"\n".repeat(300_000)}x`],
    ["special tokens", `${"<|a|>".repeat(60_000)} x`],
  ])("a flood of %s is read in one pass", (_, raw) => expect(visibleSoFar(raw, [], false) === raw).toBe(true));

  test.each([
    "Qwen reasons between <think> and </think> tags.",
    "Strip `<think>a</think>` and `<tool_call>{}`.",
    "Like this:\n```\n<think>a</think>\n<tool_call>{}</tool_call>\n```",
    "The <tool_call> tag opens a call.",
    '{"name": "Ann", "arguments": 3}',
    "Use **<think>** tags. Then go on.",
    "The tags are:\n- <think> opens\n- </think> closes",
    "它用<think>标签包裹推理。",
    "模型以</think>结束推理。",
    "Il écrit à <think> puis répond.",
    "Qwen ends its reasoning. </think> is the marker.",
    "Use this prompt:\n\n<thinking>\nSteps\n</thinking>\n<answer>x</answer>",
    '<reasoning kind="short">Why</reasoning>\nThat is the XML.',
    "Like this:\n~~~\n<think>a</think>\n~~~",
    "Qwen writes <tool_call>{...}</tool_call> for a call.",
    "ChatML ends a turn with <|im_end|> and a newline.",
    "If a < b and [x] then <b>c</b>.",
  ])("%j is an answer, and stays whole", (raw) =>
    expect(visible(raw, ["work"])).toMatchObject({ text: raw, hadMarkup: false }),
  );
});

describe("a tool's arguments", () => {
  const input = z.object({
    job: z.string(),
    maxCount: z.int().optional(),
    loud: z.boolean().optional(),
    mode: z.enum(["dry-run", "real"]).optional(),
    tags: z.array(z.string()).optional(),
    owner: z.string().nullish(),
    where: z.object({ floor: z.number() }).optional(),
  });
  const read = (given) => readArguments({ ...offerOf("t", { description: "", input }), input }, given);

  test.each([
    [
      { maxCount: "5", loud: "True" },
      { maxCount: 5, loud: true },
    ],
    [
      { max_count: 5, mode: "DRY_RUN" },
      { maxCount: 5, mode: "dry-run" },
    ],
    [{ maxCount: null, mode: "", where: null, owner: null }, { owner: null }],
    [
      { tags: "one", owner: "" },
      { tags: ["one"], owner: "" },
    ],
    [
      { tags: "['a', 'b']", where: '{"floor": "3"}' },
      { tags: ["a", "b"], where: { floor: 3 } },
    ],
  ])("%j are read as %j", async (given, meant) => {
    expect((await read({ job: "007", ...given })).parsed).toEqual({ job: "007", ...meant });
  });

  test.each([['{"job": "1"}'], ["{job: '1',}"], ['```json\n{"job": "1"}\n```'], [{ arguments: { job: "1" } }]])(
    "%j is an object",
    async (given) => {
      expect((await read(given)).parsed).toEqual({ job: "1" });
    },
  );

  test.each([
    { job: "1", maxCount: "five" },
    { job: "1", maxCount: "1,000" },
    { job: "1", tags: "a, b" },
    { job: 1.1 },
    { task: "1" },
  ])("%j are refused with the names to use", (given) =>
    expect(read(given)).rejects.toThrow(/^"\w+" is .* with job, maxCount, loud/),
  );

  test.each([
    [z.object({ task: z.object({ due: z.string().nullish() }).nullable() }), { task: { due: null } }],
    [z.object({ value: z.any().optional() }), { value: null }],
    [z.object({ due: z.string().nullable().meta({ id: "due" }).optional() }), { due: null }],
    [z.looseObject({}), { input: { a: 1 } }],
  ])("that are valid as they stand are not changed (%#)", async (input, given) => {
    const tool = { ...offerOf("t", { description: "", input }), input };
    expect((await readArguments(tool, given)).parsed).toEqual(given);
  });

  test("remember with the wrong names keeps nothing and says so, and a stray name is reported", async () => {
    const { agent } = await agentWith(() => "fine");
    const use = async (input) =>
      (await agent.toolbox.prepare(scopeOf(), { id: "1", name: "remember", input })).run({ chatId: "web:a", signal });
    expect(await use({ text: "likes tea" })).toMatchObject({
      isError: true,
      output: expect.stringContaining("with note, forget"),
    });
    expect(await use({})).toMatchObject({ isError: true });
    expect((await use({ note: "likes tea", why: "said so" })).output).toMatch(/^Notes kept: 1.*Ignored.*why/s);
  });
});

describe("a tool's schema", () => {
  const object = (properties, more = {}) => ({ type: "object", properties, ...more });
  const SCHEMAS = {
    noItems: object({ ids: { type: "array" } }),
    topLevel: {
      type: "object",
      anyOf: [
        object({ by: { const: "id" }, id: { type: "integer" } }, { required: ["by", "id"] }),
        object({ by: { const: "name" }, name: { type: "string" } }, { required: ["by", "name"] }),
      ],
    },
    tuple: offerOf("t", { input: z.object({ point: z.tuple([z.number(), z.string()]) }) }).schema,
    recursive: {
      $ref: "#/$defs/node",
      $defs: { node: object({ children: { type: "array", items: { $ref: "#/$defs/node" } } }) },
    },
    loose: object(
      {
        a: true,
        b: { type: ["string", "null"], maxLength: 9000, pattern: "(?=x)" },
        c: { enum: [1, 2] },
        g: { type: ["string", "number"], description: "Either" },
        d: { $ref: "https://x" },
        e: { enum: [] },
      },
      { required: ["gone"], additionalProperties: false, allOf: [object({ f: { type: "boolean" } })] },
    ),
    bare: { type: "object" },
  };

  test("keeps its meaning", () => {
    expect(plainSchema(SCHEMAS.topLevel)).toEqual(
      object(
        { by: { type: "string", enum: ["id", "name"] }, id: { type: "integer" }, name: { type: "string" } },
        { required: ["by"] },
      ),
    );
    expect(plainSchema(SCHEMAS.tuple).properties.point.items).toEqual({
      anyOf: [{ type: "number" }, { type: "string" }],
    });
    expect(plainSchema(SCHEMAS.loose).properties).toMatchObject({
      b: { type: "string", description: '(pattern: "(?=x)", maxLength: 9000)' },
      c: { type: "number", description: "(one of [1,2])" },
      f: { type: "boolean" },
    });
  });

  test.each(MODELS)(
    "is repaired for %s, and one beyond repair or past the 128th is withheld and named",
    async (name) => {
      const { agent, think, calls, refused } = await agentWith(() => "fine", {}, { ...KEYS, USHER_MODEL: name });
      const many = Array.from({ length: 143 }, (_, index) => [`tool${index}`, SCHEMAS.bare]);
      const schemas = [...Object.entries(SCHEMAS), ["odd", object({ "filter[a]": { type: "string" } })], ...many];
      agent.toolbox.offers = async () => schemas.map(([name, schema]) => ({ name, description: name, schema }));
      const event = { type: "t", source: "s", priority: "P2", text: "x" };
      expect([(await think({ kind: "events", current: [], events: [event] })).text, refused]).toEqual(["fine", []]);
      const offered = calls[0].body.tools.map((tool) => tool.function.name);
      expect([offered.length, offered.slice(0, 6), offered.at(-1)]).toEqual([128, Object.keys(SCHEMAS), "stay_silent"]);
      expect((await agent.modelStatus())[0].problems.map(({ problem }) => problem)).toEqual([
        ...(name.startsWith("anthropic") ? [expect.stringMatching(/argument "filter\[a\]": odd\.$/)] : []),
        expect.stringMatching(/128 tools at most: .*tool142\.$/),
      ]);
    },
  );
});
