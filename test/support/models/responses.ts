/** OpenAI's Responses API with `store: false`: it keeps no items, so a request must carry all that it needs. */
import { firstProblem, historyProblem, textOf, unknownField } from "./history-rules.ts";
import { isInOpenTurn, uniqueId } from "./issued.ts";
import { toolsProblem } from "./schema-rules.ts";

const BODY_FIELDS = `model input instructions stream store include tools tool_choice parallel_tool_calls reasoning text
  temperature top_p max_output_tokens prompt_cache_key`.split(/\s+/);
const INCOMPLETE = { length: "max_output_tokens", content_filter: "content_filter" };

const error = (message, code = null) => ({ error: { message, type: "invalid_request_error", param: null, code } });
const isModels = (item) => item?.role === "assistant" || ["reasoning", "function_call"].includes(item?.type);

function contentOf(content) {
  if (typeof content === "string") return content;
  const parts = content.map(({ type, text, image_url: url }) =>
    type === "input_image" ? { type: "image_url", image_url: { url } } : { type: "text", text },
  );
  return parts.length === 1 && parts[0].type === "text" ? parts[0].text : parts;
}

/** The items of each message: what the model wrote in one answer makes one message. */
function grouped({ instructions, input }) {
  const groups = instructions ? [[{ role: "system", content: instructions }]] : [];
  for (const [index, item] of input.entries()) {
    if (isModels(item) && isModels(input[index - 1])) groups.at(-1).push(item);
    else groups.push([item]);
  }
  return groups;
}

function translateGroup(items) {
  const [{ type, role, content = "", call_id, output }] = items;
  if (type === "function_call_output") return { role: "tool", tool_call_id: call_id, content: contentOf(output) };
  if (!isModels(items[0])) return { role: role === "developer" ? "system" : role, content: contentOf(content) };
  const tool_calls = items
    .filter((item) => item.type === "function_call")
    .map((item) => ({ id: item.call_id, type: "function", function: { name: item.name, arguments: item.arguments } }));
  const texts = items.filter((item) => item.role).map((item) => ({ text: textOf(item) }));
  return { role: "assistant", content: contentOf(texts), ...(tool_calls.length > 0 && { tool_calls }) };
}

const translate = (wire) => ({
  model: wire.model,
  messages: grouped(wire).map(translateGroup),
  tools: wire.tools?.map(({ type, ...definition }) => ({ type, function: definition })),
  tool_choice: wire.tool_choice,
});

const problem = ({ wire, body, issued }) =>
  // Reported: "Unknown parameter". Stricter: the real API knows more fields.
  unknownField(wire, BODY_FIELDS) ??
  firstProblem(wire.input, (item, index) => itemProblem(item, index, { wire, issued })) ??
  historyProblem(body.messages) ??
  firstProblem(grouped(wire), (items, index) => isModels(items[0]) && replayProblem(items, index, { body, issued })) ??
  toolsProblem(body);

function itemProblem({ type, id, encrypted_content }, index, { wire: { model, input }, issued }) {
  // vercel/ai#7543. The real status is 404.
  if (type === "item_reference" || (type === "reasoning" && !encrypted_content)) {
    return `Item with id '${id}' not found. Items are not persisted when \`store\` is set to false.`;
  }
  // Reported, in these words.
  if (id && input.findIndex((item) => item.id === id) < index) return `Duplicate item found with id ${id}.`;
  if (type === "reasoning") {
    // openai/codex#17541.
    if (issued.signed.get(encrypted_content)?.model !== model) return "The encrypted content could not be verified.";
    // vercel/ai#7099. Stricter: the reports are all of items that have an id.
    return !isModels(input[index + 1]) && "Item of type 'reasoning' was provided without its required following item.";
  }
  // The reverse: an item that keeps its id needs the reasoning that came with it (VRSEN/agency-swarm#367).
  const [needed] = (id && [...issued.signed].find(([, { ids }]) => ids?.includes(id))) || [];
  const isMissing = needed && !input.some((item) => item.encrypted_content === needed);
  return isMissing && `Item '${id}' was provided without its required 'reasoning' item.`;
}

/** Stricter: no refusal is known for either. The openai package says that answers can get worse without `phase`. */
function replayProblem(items, index, { body, issued }) {
  if (issued.needsReasoning(body, index) && !items.some(({ type }) => type === "reasoning")) {
    return "the reasoning item must be passed back";
  }
  return firstProblem(issued.answerAt(body, index)?.phases, ({ text, phase }) => {
    // Leaked reasoning may have been taken off its beginning.
    const same = items.filter((item) => item.role && text.endsWith(textOf(item)));
    // An earlier turn may have been rewritten, and then there is no item to carry the phase.
    const isNeeded = same.length > 0 || (isInOpenTurn(body, index) && text.trim());
    return isNeeded && !same.some((item) => item.phase === phase) && `the phase ${phase} must be passed back`;
  });
}

function open({ wire, body, issued, send }) {
  const { model } = wire;
  const ids = [];
  let sequence = 0;
  let output_index = -1;
  /** The message item that is being streamed. */
  let message;

  function emit(name, fields) {
    if (sequence === 0 && name !== "created") emit("created", { response: { id: "resp_1", created_at: 0, model } });
    send({ type: `response.${name}`, sequence_number: sequence++, ...fields }, `response.${name}`);
  }
  function add(prefix, fields) {
    const item = { id: uniqueId(prefix), ...fields };
    ids.push(item.id);
    emit("output_item.added", { output_index: ++output_index, item });
    return item;
  }
  const done = (item) => emit("output_item.done", { output_index, item: { ...item, status: "completed" } });
  function text(delta, phase) {
    message ??= { item: add("msg_", { type: "message", role: "assistant", phase }), text: "" };
    message.text += delta;
    emit("output_text.delta", { item_id: message.item.id, output_index, content_index: 0, delta });
  }
  function endMessage(phase) {
    const { item, text } = message;
    done({ ...item, phase, content: [{ type: "output_text", text }] });
    message = undefined;
    return { text, phase };
  }
  function reason(reasoning, isEncrypted) {
    const item = add("rs_", { type: "reasoning", summary: [] });
    const part = { item_id: item.id, output_index, summary_index: 0 };
    if (reasoning) {
      emit("reasoning_summary_part.added", part);
      emit("reasoning_summary_text.delta", { ...part, delta: reasoning });
      emit("reasoning_summary_part.done", part);
    }
    done({ ...item, encrypted_content: isEncrypted ? issued.sign({ model, ids }) : null });
  }

  function finish({ texts, calls, reasoning, finish, usage }) {
    const messages = [];
    const reasoned = reasoning !== undefined && wire.include?.includes("reasoning.encrypted_content");
    if (message && (reasoning !== undefined || texts.length === 0)) messages.push(endMessage());
    if (reasoning !== undefined) reason(reasoning, reasoned);
    for (const [index, each] of texts.entries()) {
      // An answer that is one text and nothing else has no phase, as from older models.
      const lastPhase = texts.length > 1 ? "final_answer" : undefined;
      const phase = calls.length > 0 || index < texts.length - 1 ? "commentary" : lastPhase;
      text(each, phase);
      messages.push(endMessage(phase));
    }
    for (const call of calls) {
      const item = add("fc_", { type: "function_call", call_id: uniqueId("call_"), name: call.name, arguments: "" });
      emit("function_call_arguments.delta", { item_id: item.id, output_index, delta: call.arguments });
      done({ ...item, ...call });
    }
    issued.answer(body, { reasoned, phases: messages.filter(({ text, phase }) => phase && text.trim()) });
    emit(INCOMPLETE[finish] ? "incomplete" : "completed", {
      response: {
        incomplete_details: INCOMPLETE[finish] ? { reason: INCOMPLETE[finish] } : null,
        usage: {
          input_tokens: usage.input,
          input_tokens_details: { cached_tokens: usage.cached },
          output_tokens: usage.output,
        },
      },
    });
  }

  return { text: (delta) => text(delta), finish };
}

export const responses = {
  translate,
  problem,
  open,
  error,
  overflow: error("Your input exceeds the context window of this model.", "context_length_exceeded"),
};
