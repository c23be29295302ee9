/** Anthropic's Messages API. The rules on thinking are from platform.claude.com/docs, "Preserved thinking". */
import { firstProblem, historyProblem, unknownField } from "./history-rules.ts";
import { prefixOf, uniqueId } from "./issued.ts";
import { toolsProblem } from "./schema-rules.ts";

const BODY_FIELDS = `model max_tokens messages system stream tools tool_choice thinking output_config cache_control
  temperature top_p top_k stop_sequences metadata`.split(/\s+/);
const STOP_REASONS = { stop: "end_turn", tool_calls: "tool_use", length: "max_tokens", content_filter: "refusal" };

const error = (message) => ({ type: "error", error: { type: "invalid_request_error", message } });
const blocksOf = (content = []) => (typeof content === "string" ? [{ type: "text", text: content }] : content);
const ofType = (blocks, type) => blocks.filter((block) => block.type === type);

function contentOf(blocks) {
  const parts = blocks.flatMap(({ type, text, source }) => {
    if (type !== "image") return type === "text" ? [{ type, text }] : [];
    return [{ type: "image_url", image_url: { url: source.url ?? `data:${source.media_type};base64,${source.data}` } }];
  });
  return parts.length === 1 && parts[0].type === "text" ? parts[0].text : parts;
}

function translateMessage({ role, content }) {
  const blocks = blocksOf(content);
  const results = ofType(blocks, "tool_result").map((block) => ({
    role: "tool",
    tool_call_id: block.tool_use_id,
    content: contentOf(blocksOf(block.content)),
  }));
  if (results.length > 0 && results.length === blocks.length) return results;
  const tool_calls = ofType(blocks, "tool_use").map(({ id, name, input }) => ({
    id,
    type: "function",
    function: { name, arguments: JSON.stringify(input) },
  }));
  return [...results, { role, content: contentOf(blocks), ...(tool_calls.length > 0 && { tool_calls }) }];
}

const translate = ({ model, system, messages, tools, tool_choice }) => ({
  model,
  messages: [...(system ? [{ role: "system", content: system }] : []), ...messages].flatMap(translateMessage),
  tools: tools?.map(({ name, description, input_schema, strict }) => ({
    type: "function",
    function: { name, description, parameters: input_schema, strict },
  })),
  tool_choice: tool_choice?.type,
});

function problem({ wire, body, issued }) {
  const blocks = [wire.system, ...wire.messages.map(({ content }) => content)].flatMap((content) => blocksOf(content));
  const marks = [wire, ...(wire.tools ?? []), ...blocks].filter((each) => each.cache_control).length;
  // The guide to prompt caching (reported). The mark on the request itself takes one of the four.
  if (marks > 4) return `A maximum of 4 blocks with cache_control may be provided. Found ${marks}.`;
  // @anthropic-ai/sdk requires it. Zero is allowed, and only fills the cache.
  if (!(wire.max_tokens >= 0)) return "max_tokens: Field required";
  return (
    // Reported: "Extra inputs are not permitted". Stricter: the real API knows more fields.
    unknownField(wire, BODY_FIELDS) ??
    historyProblem(body.messages) ??
    firstProblem(blocks, blockProblem) ??
    firstProblem(wire.messages, resultsProblem) ??
    toolsProblem(body) ??
    argumentProblem(body) ??
    thinkingProblem({ wire, body, issued })
  );
}

function blockProblem({ type, text, cache_control }) {
  // Reported, in these words.
  if (type === "text" && !text.trim()) return "text content blocks must contain non-whitespace text";
  // The guide to prompt caching, under "What cannot be cached" (reported).
  return type === "thinking" && cache_control && "a thinking block cannot have cache_control";
}

/** The guide to tool use (reported): results come before anything else in their message. */
function resultsProblem({ content }) {
  const types = blocksOf(content).map(({ type }) => type);
  const isLate = (type, index) => type === "tool_result" && index > 0 && types[index - 1] !== type;
  return types.some(isLate) && "tool_result blocks must come first";
}

function thinkingProblem({ wire, body, issued }) {
  const dropsBlocks = wire.thinking?.block_binding?.prefix_mismatch_behavior === "drop_block";
  const places = [...body.messages.keys()].filter((index) => body.messages[index].role === "assistant");
  let previous;
  return firstProblem(wire.messages, ({ role, content }, number) => {
    if (role !== "assistant") return undefined;
    const index = places.shift();
    const blocks = ofType(blocksOf(content), "thinking");
    // Reported when thinking is "enabled": "must start with a thinking block". Stricter in the other modes.
    if (blocks.length === 0 && issued.needsReasoning(body, index)) return "the thinking block must be passed back";
    return firstProblem(blocks, ({ thinking, signature }) => {
      const invalid = `messages.${number}.content.0: Invalid \`signature\` in \`thinking\` block`;
      const signed = issued.signed.get(signature);
      // Stricter: the real API silently drops the block of a Claude model that it cannot read.
      if (signed?.model !== wire.model || signed.reasoning !== thinking) return invalid;
      // The earliest blocks may be left out, but not one between two others.
      const isBound = signed.prefix === prefixOf(body, index) && (!previous || previous === signed.previous);
      previous = signature;
      return !isBound && !dropsBlocks && `${invalid}. The block is bound to a different conversation.`;
    });
  });
}

function open({ wire, body, issued, send }) {
  const { model } = wire;
  const emit = (type, fields) => send({ type, ...fields }, type);
  let hasBegun = false;
  let index = -1;
  let openType;

  const inputOf = ({ input, cached }) => ({ input_tokens: input - cached, cache_read_input_tokens: cached });
  function begin(usage = { input: 100, cached: 0 }) {
    const message = { id: "msg_1", role: "assistant", model, usage: { ...inputOf(usage), output_tokens: 1 } };
    if (!hasBegun) emit("message_start", { message });
    hasBegun = true;
  }
  function stop() {
    if (openType) emit("content_block_stop", { index });
    openType = undefined;
  }
  function start(content_block) {
    begin();
    stop();
    openType = content_block.type;
    emit("content_block_start", { index: ++index, content_block });
  }
  const delta = (type, fields) => emit("content_block_delta", { index, delta: { type, ...fields } });
  function text(text) {
    if (openType !== "text") start({ type: "text", text: "" });
    delta("text_delta", { text });
  }

  function finish({ texts, calls, reasoning, finish, usage }) {
    begin(usage);
    // With `reasoning: ""` the block has a signature and no text, as when the API hides the thinking.
    const reasoned = reasoning !== undefined;
    issued.answer(body, { reasoned });
    if (reasoned) {
      const earlier = wire.messages.flatMap(({ content }) => ofType(blocksOf(content), "thinking"));
      const signature = issued.sign({ model, reasoning, prefix: prefixOf(body), previous: earlier.at(-1)?.signature });
      start({ type: "thinking", thinking: "" });
      if (reasoning) delta("thinking_delta", { thinking: reasoning });
      delta("signature_delta", { signature });
    }
    for (const each of texts.filter(Boolean)) {
      text(each);
      stop();
    }
    for (const call of calls) {
      start({ type: "tool_use", id: uniqueId("toolu_"), name: call.name, input: {} });
      delta("input_json_delta", { partial_json: call.arguments });
    }
    stop();
    emit("message_delta", {
      delta: { stop_reason: STOP_REASONS[finish] ?? finish },
      usage: { ...inputOf(usage), output_tokens: usage.output },
    });
    emit("message_stop");
  }

  return { text, finish };
}

export const anthropic = { translate, problem, open, error, overflow: error("prompt is too long") };

/** Reported: "Property keys should match pattern". No other provider is known to mind. */
function argumentProblem({ tools = [] }) {
  const names = tools.flatMap((tool) => Object.keys(tool.function.parameters.properties));
  const odd = names.find((name) => !/^[\w.-]{1,64}$/.test(name));
  return odd && `the property key "${odd}" is invalid`;
}
