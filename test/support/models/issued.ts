/** What the stand-in's models have sent, so that it can check what comes back. */
import { createHash, randomUUID } from "node:crypto";

export const uniqueId = (prefix) => `${prefix}${randomUUID().replaceAll("-", "")}`;

/** Stands for the tools and the messages before `index`, without their reasoning and cache marks. */
export function prefixOf({ tools, messages }, index = messages.length) {
  const parts = (content) =>
    typeof content === "string" ? [content] : (content ?? []).map((part) => part.text ?? part.image_url);
  const before = messages
    .slice(0, index)
    .map(({ role, content, tool_calls }) => [
      role,
      parts(content),
      tool_calls?.map((call) => [call.id, call.function]),
    ]);
  return createHash("sha1")
    .update(JSON.stringify([tools, before]))
    .digest("hex");
}

export class Issued {
  /** By signature: `{ model, reasoning }`, and whatever else the API ties to it. */
  signed = new Map();
  /** Unsigned reasoning, as `model:text`. */
  reasoning = new Set();
  /** The models that have called several tools at once. */
  parallel = new Set();
  #answers = new Map();

  sign(facts) {
    const signature = uniqueId("sig_");
    this.signed.set(signature, facts);
    return signature;
  }

  /** Records what must come back with the answer to `body`. A later answer to the same request replaces it. */
  answer(body, { reasoned, phases = [] }) {
    if (reasoned || phases.length > 0) this.#answers.set(prefixOf(body), { model: body.model, reasoned, phases });
    else if (this.#answers.size > 0) this.#answers.delete(prefixOf(body));
  }

  /** That record for the message at `index`, if this model wrote it and nothing before it has changed. */
  answerAt(body, index) {
    const answer = this.#answers.size > 0 ? this.#answers.get(prefixOf(body, index)) : undefined;
    return answer?.model === body.model ? answer : undefined;
  }

  /** Reasoning is needed only beside the calls of the turn under way. */
  needsReasoning(body, index) {
    return isInOpenTurn(body, index) && this.answerAt(body, index)?.reasoned;
  }

  /** After a test has made the model refuse its own reasoning, the request may come again without it. */
  forgive(body) {
    for (const index of body.messages.keys()) this.#answers.delete(prefixOf(body, index));
  }
}

export const isInOpenTurn = ({ messages }, index) => index > messages.findLastIndex(({ role }) => role === "user");
