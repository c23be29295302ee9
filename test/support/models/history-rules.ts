/**
 * What every API asks of a conversation, in the shape of chat completions. A rule returns its complaint, if any.
 *
 * Each rule in this folder names its source. "Reported" marks an error or a guide as public repositories quote it.
 * "No source" marks a guess, and "Stricter" a rule that asks more than the real service is known to.
 */

/** Mistral (mistral-common, validator.py), which checks the calls in the history too. */
export const TOOL_NAME = /^[\w-]{1,64}$/;

export const textOf = ({ content }) =>
  Array.isArray(content) ? content.map((part) => part.text ?? "").join("") : (content ?? "");

export const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

export function firstProblem(items, rule) {
  for (const [index, item] of (items ?? []).entries()) {
    const problem = rule(item, index);
    if (problem) return problem;
  }
  return undefined;
}

export function unknownField(object, known) {
  const field = Object.keys(object).find((key) => !known.includes(key));
  return field && `the field ${field} is not permitted`;
}

export function historyProblem(messages) {
  const turns = messages.filter(({ role }) => role !== "system");
  // Qwen 3.5's template: "System message must be at the beginning". Ministral 3's allows only one.
  if (messages.slice(1).some(({ role }) => role === "system")) return "a system message must be the first message";
  // The templates of Mistral and Gemma 2.
  if (turns[0]?.role !== "user") return "the first message must be the user's";
  // Mistral (validator.py): "Expected last role User or Tool".
  if (turns.at(-1).role === "assistant") return "the last message must not be the assistant's";
  return firstProblem(messages, contentProblem) ?? pairingProblem(turns);
}

function contentProblem(message) {
  const hasImage = Array.isArray(message.content) && message.content.some(({ type }) => type === "image_url");
  const hasMore = hasImage || message.tool_calls?.length > 0 || message.role === "tool";
  // Mistral (validator.py): "must have either content or tool_calls". Anthropic refuses white space (reported).
  if (!hasMore && !textOf(message).trim()) return "a message is empty";
  return firstProblem(message.tool_calls, ({ function: call }) => {
    if (!TOOL_NAME.test(call.name)) return "a called tool's name is invalid";
    // llama.cpp (common/chat.cpp) parses them. GLM 4.6's template and Anthropic (reported) want an object.
    return isObject(parsed(call.arguments)) ? undefined : "a call's arguments must be a JSON object";
  });
}

function parsed(json) {
  try {
    return JSON.parse(json);
  } catch {
    return undefined;
  }
}

/** Mistral (validator.py) and Anthropic (reported): each call has one result, straight after it. */
function pairingProblem(turns) {
  const ids = new Set();
  const awaited = new Set();
  for (const message of turns) {
    if (message.role === "tool") {
      if (!awaited.delete(message.tool_call_id)) return "a tool result answers no call";
      continue;
    }
    if (awaited.size > 0) break;
    for (const { id } of message.tool_calls ?? []) {
      // Reported: Anthropic wants them unique and of these characters, and OpenAI's Responses at most 64 long.
      if (ids.has(id) || !/^[\w-]{1,64}$/.test(id)) return "tool call ids must be plain and unique";
      ids.add(id);
      awaited.add(id);
    }
  }
  return awaited.size > 0 ? "a tool call has no result" : undefined;
}
