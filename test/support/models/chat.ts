/** The chat-completions API, streamed in the dialect that the model's name picks. */
import { chatProblem, dialectOf } from "./chat-rules.ts";
import { prefixOf, uniqueId } from "./issued.ts";

/** The deltas in which each dialect sends a piece of reasoning. */
const REASONING_DELTAS = {
  plain: (text) => ({ reasoning_content: text }),
  deepseek: (text) => ({ reasoning_content: text }),
  groq: (text) => ({ reasoning: text }),
  mistral: (text) => ({ content: [{ type: "thinking", thinking: [{ type: "text", text }] }] }),
  openrouter: (text) => ({ reasoning: text, ...detail({ text }) }),
  gemini: () => ({}),
};

const detail = (fields) => ({
  reasoning_details: [{ type: "reasoning.text", format: "anthropic-claude-v1", index: 0, ...fields }],
});

export const chat = {
  translate: (wire) => wire,
  problem: chatProblem,
  error: (message) => ({ error: { message } }),
  overflow: { error: { code: "context_length_exceeded", message: "maximum context length exceeded" } },

  open({ body, issued, send }) {
    const { model } = body;
    const dialect = dialectOf(model);
    const chunk = (delta, finish_reason = null, usage = undefined) =>
      send({ id: "1", choices: [{ index: 0, delta, finish_reason }], usage });

    function finish({ texts, calls, reasoning, finish, usage }) {
      // Gemini signs its calls even when it shows no reasoning.
      const signs = dialect === "gemini" ? calls.length > 0 : dialect === "openrouter" && Boolean(reasoning);
      // Like some local servers, it otherwise uses the same call ids in every answer.
      const ids = calls.map((_, index) => (signs ? uniqueId("call_") : `call_${index}`));
      const signature = signs && issued.sign({ model, reasoning, ids, prefix: prefixOf(body) });
      issued.answer(body, { reasoned: signs || (dialect === "deepseek" && Boolean(reasoning)) });
      if (calls.length > 1) issued.parallel.add(model);

      if (reasoning) {
        issued.reasoning.add(`${model}:${reasoning}`);
        for (const word of reasoning.split(/(?= )/)) chunk(REASONING_DELTAS[dialect](word));
        if (dialect === "openrouter") chunk(detail({ signature }));
      }
      for (const content of texts) chunk({ content });
      const tool_calls = calls.map((call, index) => ({
        id: ids[index],
        type: "function",
        function: call,
        // Gemini does not number its calls (@ai-sdk/openai-compatible), and signs only the first (reported).
        ...(dialect !== "gemini" && { index }),
        ...(dialect === "gemini" && index === 0 && { extra_content: { google: { thought_signature: signature } } }),
      }));
      if (calls.length > 0) chunk({ tool_calls });
      chunk({}, finish, {
        prompt_tokens: usage.input,
        completion_tokens: usage.output,
        ...(usage.cached > 0 && { prompt_tokens_details: { cached_tokens: usage.cached } }),
      });
      send("[DONE]");
    }

    return { text: (content) => chunk({ content }), finish };
  },
};
