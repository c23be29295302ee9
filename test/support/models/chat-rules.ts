/**
 * What any chat-completions server refuses. Where servers contradict each other, the model's name picks the dialect.
 * "Template" means one in llama.cpp's models/templates.
 */
import { firstProblem, historyProblem, textOf, unknownField } from "./history-rules.ts";
import { isInOpenTurn, prefixOf } from "./issued.ts";
import { toolsProblem } from "./schema-rules.ts";

const BODY_FIELDS = "model messages stream tools tool_choice temperature top_p max_tokens stop".split(" ");
const MESSAGE_FIELDS = { system: [], user: [], assistant: ["tool_calls"], tool: ["tool_call_id"] };
/**
 * What each dialect takes besides, on the body, an assistant's message, a call and a part.
 * Stricter: every real server takes more fields than these.
 */
const EXTRA_FIELDS = {
  // As @openrouter/ai-sdk-provider sends them. No source for `reasoning_content`.
  openrouter: {
    body: ["stream_options", "reasoning", "usage", "provider", "cache_control"],
    assistant: ["reasoning", "reasoning_content", "reasoning_details"],
    part: ["cache_control"],
  },
  // `reasoning` is in groq-sdk's ChatCompletionAssistantMessageParam. `stream_options`: Portkey-AI/gateway#1338.
  groq: { body: ["stream_options"], assistant: ["reasoning"] },
  // As @ai-sdk/deepseek sends them.
  deepseek: { body: ["stream_options", "thinking"], assistant: ["reasoning_content"] },
  // Reported: Google's guide to OpenAI compatibility sends `stream_options`.
  gemini: { body: ["stream_options"], call: ["extra_content"] },
  // Not even `stream_options` (dnakov/anon-kode#53), which @mistralai/mistralai 2.7 does not have either.
  mistral: {},
  plain: { body: ["stream_options"], assistant: ["reasoning_content"] },
};
/** Google's guide to thought signatures gives these for calls that Gemini did not make (reported). */
const DUMMY_SIGNATURES = ["skip_thought_signature_validator", "context_engineering_is_the_way_to_go"];

export const dialectOf = (model) => Object.keys(EXTRA_FIELDS).find((name) => model.includes(name)) ?? "plain";

export function chatProblem({ body, issued }) {
  const dialect = dialectOf(body.model);
  const extra = EXTRA_FIELDS[dialect];
  const assistantProblem = (message, index) => {
    const context = { body, issued, index, dialect };
    return markupProblem(message) || REASONING_RULES[dialect]?.(message, context) || callsProblem(message, context);
  };
  return (
    // Mistral (dnakov/anon-kode#53) and Gemini (MinLL/SkyrimNet-GamePlugin#77).
    unknownField(body, [...BODY_FIELDS, ...(extra.body ?? [])]) ??
    firstProblem(body.messages, (message) => fieldsProblem(message, extra)) ??
    historyProblem(body.messages) ??
    firstProblem(body.messages, (message, index) => orderProblem(body.messages[index - 1], message)) ??
    firstProblem(body.messages, (message, index) => message.role === "assistant" && assistantProblem(message, index)) ??
    toolsProblem(body, dialect)
  );
}

/** Mistral (BerriAI/litellm#30835) and Groq (NousResearch/hermes-agent#11089) refuse any field they do not know. */
function fieldsProblem(message, extra) {
  const { role, content, tool_calls } = message;
  // Ministral 3's template knows no other role.
  if (!MESSAGE_FIELDS[role]) return `the role ${role} is unknown`;
  const partProblem = (part) => {
    // Ministral 3's template takes no files, and OpenAI takes images only from the user (reported).
    if (part.type !== "text" && (part.type !== "image_url" || role !== "user")) {
      return `a ${role} message cannot hold ${part.type}`;
    }
    // Anthropic, which may be behind a gateway (reported): "text content blocks must be non-empty".
    if (part.type === "text" && !part.text.trim()) return "a text part is empty";
    return unknownField(part, ["type", part.type, ...(extra.part ?? [])]);
  };
  // OpenAI and DeepSeek (reported): "empty array. Expected an array with minimum length 1".
  if (tool_calls?.length === 0) return "tool_calls must not be empty";
  return (
    unknownField(message, ["role", "content", ...MESSAGE_FIELDS[role], ...(extra[role] ?? [])]) ??
    firstProblem(tool_calls, (call) => unknownField(call, ["id", "type", "function", ...(extra.call ?? [])])) ??
    firstProblem(Array.isArray(content) ? content : [], partProblem)
  );
}

function orderProblem(previous, { role }) {
  // Mistral's templates skip calls and results when they count turns, so this is two user messages in a row.
  if (previous?.role === "tool" && role === "user") return "a user message must not follow a tool result";
  // The templates of Mistral and Gemma 2: "roles must alternate".
  return previous?.role === role && role !== "tool" && "roles must alternate";
}

/** gpt-oss's template: "You have passed a message containing <|channel|> tags". */
const markupProblem = (message) =>
  /<\|channel\|>(analysis|final)<\|message\|>/.test(`${textOf(message)} ${message.reasoning_content}`) &&
  "a message holds <|channel|> tags";

const signatureOf = (call) => call.extra_content?.google?.thought_signature;

function callsProblem({ tool_calls: calls = [], reasoning_details }, { body, issued, dialect }) {
  // Llama 3's templates: "only supports single tool-calls at once". A model that has made several can read several.
  if (dialect === "plain" && calls.length > 1 && !issued.parallel.has(body.model)) {
    return "this model only supports single tool calls";
  }
  const signature = reasoning_details?.[0]?.signature ?? (calls[0] && signatureOf(calls[0]));
  const ownIds = issued.signed.get(signature)?.ids ?? [];
  // Mistral (mistral-common, validator.py), and the templates of Mistral Nemo and Small 3.2.
  const isValid = ({ id }) => /^[a-zA-Z0-9]{9}$/.test(id) || ownIds.includes(id);
  return !calls.every(isValid) && "tool call ids must be nine letters and digits";
}

/** Stricter: no server can tell whose unsigned reasoning it gets. The stand-in wants only the model's own. */
const foreignProblem = (text, { body, issued }) =>
  text !== undefined && !issued.reasoning.has(`${body.model}:${text}`) && "this model did not write that reasoning";

const REASONING_RULES = {
  plain: (message, context) => foreignProblem(message.reasoning_content, context),
  groq: (message, context) => foreignProblem(message.reasoning, context),

  deepseek({ reasoning_content: text }, context) {
    // Every assistant message needs it. A space will do, and "" will not (NousResearch/hermes-agent#16021, #18263).
    // Stricter: a space is refused in place of reasoning that the model wrote in this turn.
    if (!text || (text === " " && context.issued.needsReasoning(context.body, context.index))) {
      return "The `reasoning_content` in the thinking mode must be passed back to the API.";
    }
    return text !== " " && foreignProblem(text, context);
  },

  gemini({ tool_calls: calls = [] }, { body, issued, index }) {
    const [first] = calls.map(signatureOf);
    const isDummy = DUMMY_SIGNATURES.includes(first);
    // Google's guide to thought signatures: the first call of each step in the current turn has one (reported).
    // Stricter: a dummy is refused in place of a signature that the model gave in this turn.
    if (calls.length > 0 && isInOpenTurn(body, index) && (!first || (isDummy && issued.needsReasoning(body, index)))) {
      return "Function call is missing a thought_signature in functionCall parts.";
    }
    // Reported for an altered signature. No source for refusing that of another Gemini model.
    const isValid = (signature) =>
      !signature || DUMMY_SIGNATURES.includes(signature) || issued.signed.get(signature)?.model === body.model;
    return !calls.map(signatureOf).every(isValid) && "Corrupted thought signature.";
  },

  /** As with Claude behind it. */
  openrouter({ reasoning, reasoning_content, reasoning_details: details = [] }, { body, issued, index }) {
    // Stricter: no refusal is known, but @openrouter/ai-sdk-provider never sends the text without the details.
    if (details.length === 0 && (reasoning || reasoning_content || issued.needsReasoning(body, index))) {
      return "reasoning_details must be passed back";
    }
    return firstProblem(details, ({ text, signature }) => {
      const signed = issued.signed.get(signature);
      // The streamed fragments must be joined into one (agno-agi/agno#8794).
      if (signed?.model !== body.model || signed.reasoning !== text) return "Invalid `signature` in `thinking` block";
      // Anthropic's rule. No source says that it holds behind OpenRouter.
      return (
        signed.prefix !== prefixOf(body, index) &&
        "Invalid `signature` in `thinking` block. The block is bound to a different conversation."
      );
    });
  },
};
