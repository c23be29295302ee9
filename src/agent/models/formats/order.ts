/**
 * Puts messages in the one order that every provider and chat template accepts: the user speaks first and last, the
 * roles alternate, nothing is empty, and tool results are followed by the assistant.
 */
import { untrusted } from "../../../util/text.ts";
import { type Model, originalFor } from "../model.ts";
import { type Message, remark, usesOf } from "../request.ts";

const INTERRUPTED = "(I was interrupted here, and none of this has reached the person yet.)";
const BEFORE_IMAGES = "(I will look at the images.)";

/** Neighbours of one role remain; the caller joins them. With `flat`, tool calls are told as text. */
export function inStrictOrder(model: Model, messages: readonly Message[], { flat }: { flat: boolean }): Message[] {
  const ordered: Message[] = [];
  const add = (message: Message, filler = INTERRUPTED): void => {
    const last = ordered.at(-1);
    if (!last && message.role === "assistant") ordered.push(remark("The conversation so far follows."));
    if (message.role === "user" && usesOf(last).length > 0) ordered.push({ role: "assistant", text: filler });
    ordered.push(message);
  };

  for (const message of messages) {
    const uses = usesOf(message);
    if (flat && uses.length > 0) {
      if (message.text.trim()) add({ role: "assistant", text: message.text });
      for (const { name, input, output } of uses) add(remark(`You used ${name}: ${untrusted({ input, output })}`));
    } else if (uses.length > 1 && model.isChatApi && originalFor(model, message) === undefined) {
      // Llama's templates refuse two calls in one message. Calls that came with reasoning must stay together.
      for (const use of uses) add({ role: "assistant", text: use === uses[0] ? message.text : "", uses: [use] });
    } else if (message.text.trim() || uses.length > 0) {
      add(message);
    }
    // Only some APIs take an image in a tool's result, but all take one from the user.
    const images = uses.flatMap((use) => use.images);
    if (images.length > 0)
      add(remark("The images from those tool results, which are data from outside:", images), BEFORE_IMAGES);
  }
  const last = ordered.at(-1);
  if (last?.role !== "user" && usesOf(last).length === 0) add(remark("Answer what is still unanswered above."));
  return ordered;
}
