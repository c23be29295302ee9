/** What a model's output means for its turn. */
import type { Thought } from "../queue/protocol.ts";
import { paragraphs } from "../util/text.ts";
import type { Completion } from "./models/completion.ts";
import { ENDINGS, verdict } from "./prompt/briefing.ts";
import { readArguments } from "./tools/arguments.ts";
import { isLooping, madeCalls } from "./tools/loops.ts";
import type { TurnView } from "./view.ts";

export async function conclude(
  view: TurnView,
  { text, calls, original }: Pick<Completion, "text" | "calls" | "original">,
): Promise<Thought> {
  const [ending] = ENDINGS[view.kind];
  if (isLooping(calls, madeCalls(view.current)))
    return failure(view, `the model kept calling ${calls[0]?.name} in the same way`);
  if (calls.some(({ name }) => name !== ending?.name)) {
    const earlier = view.kind === "check" ? "" : paragraphs(earlierWords(view, text), text);
    return { type: "calls", text, calls, original, earlier };
  }
  if (view.kind === "check" && ending) {
    const read = await readArguments({ ...ending, input: verdict }, calls[0]?.input ?? text).catch(() => undefined);
    return read ? { type: "answer", text: JSON.stringify(read.parsed) } : failure(view, "the model gave no verdict");
  }
  // A model that has no tools cannot call `stay_silent`, so writing its name counts too.
  if (calls.length > 0 || (ending && text.replace(/\W/g, "") === ending.name)) return { type: "silence" };
  const earlier = earlierWords(view, text);
  if (text || earlier) return { type: "answer", text, ...(earlier && { earlier }), ...(original && { original }) };
  return ending ? { type: "silence" } : failure(view, "the model gave an empty answer");
}

export function failure(view: TurnView, reason: string): Extract<Thought, { type: "failure" }> {
  const earlier = view.kind === "check" ? "" : earlierWords(view, "");
  return { type: "failure", reason, ...(earlier && { earlier }) };
}

/**
 * What the model wrote beside its tool calls, less whatever it says again later. Words from before the person last spoke
 * may be stale, and the model has been told that they were not sent.
 */
function earlierWords({ kind, turn, current }: TurnView, final: string): string {
  const from = kind === "person" ? Math.max(turn, current.findLast(({ entry }) => entry.kind === "user")?.seq ?? 0) : 0;
  const own = current.filter(({ seq }) => seq > from);
  const texts = own.flatMap(({ entry }) => (entry.kind === "calls" ? [entry.text.trim()] : []));
  return paragraphs(
    ...texts.filter((text, index) => ![...texts.slice(index + 1), final].some((later) => repeats(later, text))),
  );
}

/** "Noted." does not repeat "No". */
function repeats(later: string, text: string): boolean {
  const at = later.indexOf(text);
  return at >= 0 && !/\w/.test(later.charAt(at - 1) + later.charAt(at + text.length));
}
