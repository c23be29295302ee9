/** A stand-in for a chat-completions API. It refuses what OpenAI's and Anthropic's APIs refuse. */
import { once } from "node:events";
import { serve } from "./util.ts";

const CONTEXT_CHARS = 400_000;

export const textOf = ({ content }) =>
  Array.isArray(content) ? content.map((part) => part.text ?? "").join("") : (content ?? "");

export function problemWith({ messages, tools = [] }) {
  const turns = messages.filter(({ role }) => role !== "system");
  if (turns[0]?.role !== "user") return "the first message must be the user's";
  if (turns.at(-1).role === "assistant") return "the last message must not be the assistant's";
  if (tools.some((tool) => !/^[\w-]{1,64}$/.test(tool.function.name))) return "a tool's name is invalid";
  if (tools.some((tool) => tool.function.parameters.type !== "object")) return "a tool's schema must be an object";
  const ids = new Set();
  let awaited = new Set();
  for (const message of turns) {
    if (message.role === "tool") {
      if (!awaited.delete(message.tool_call_id)) return "a tool result answers no call";
      continue;
    }
    if (awaited.size > 0) return "a tool call has no result";
    const hasImage = Array.isArray(message.content) && message.content.some(({ type }) => type === "image_url");
    if (!textOf(message).trim() && !message.tool_calls?.length && !hasImage) return "a message is empty";
    if (!textOf(message).isWellFormed()) return "a message is not valid Unicode";
    awaited = new Set();
    for (const { id } of message.tool_calls ?? []) {
      if (ids.has(id) || !/^[\w-]+$/.test(id)) return "tool call ids must be plain and unique";
      ids.add(id);
      awaited.add(id);
    }
  }
  return awaited.size > 0 ? "a tool call has no result" : undefined;
}

/**
 * `respond(call)` returns the answer: text, `{ tools: [[name, input]] }`, `{ status }` or `{ cut }`, which is text
 * after which the connection drops. `POST /tool` is what the test config's tools call.
 */
export async function startModel({ respond, useTool }) {
  const refused = [];
  const server = await serve(async (request, response) => {
    const { body } = request;
    const seen = { body, aborted: false, closed: undefined };
    seen.closed = once(response, "close").then(() => {
      seen.aborted = !response.writableEnded;
    });
    if (request.url === "/tool") return response.json(200, await useTool(seen));
    if (request.url !== "/v1/chat/completions") return response.json(404, { error: { message: "no such route" } });
    if (request.raw.length > CONTEXT_CHARS) {
      return response.json(400, {
        error: { code: "context_length_exceeded", message: "maximum context length exceeded" },
      });
    }
    const problem = problemWith(body);
    if (problem) {
      refused.push({ problem, body });
      return response.json(400, { error: { message: problem } });
    }

    const chunk = (delta, finish_reason = null, usage = undefined) => {
      if (!response.headersSent) response.writeHead(200, { "content-type": "text/event-stream" });
      response.write(`data: ${JSON.stringify({ id: "1", choices: [{ index: 0, delta, finish_reason }], usage })}\n\n`);
    };
    const answer = await respond(
      Object.assign(seen, { headers: request.headers, stream: (content) => chunk({ content }) }),
    );
    if (answer.status)
      return response.json(answer.status, { error: { message: answer.message ?? "it went wrong" } }, answer.headers);
    if (answer.cut) {
      chunk({ content: answer.cut });
      return response.end();
    }
    // Like some local servers, it uses the same call ids in every answer.
    const tool_calls = answer.tools?.map(([name, input = {}], index) => ({
      index,
      id: `call_${index}`,
      type: "function",
      function: { name, arguments: typeof input === "string" ? input : JSON.stringify(input) },
    }));
    chunk(tool_calls ? { tool_calls } : { content: answer });
    chunk({}, tool_calls ? "tool_calls" : "stop", { prompt_tokens: 100, completion_tokens: 10 });
    response.end("data: [DONE]\n\n");
  });
  return { ...server, refused };
}
