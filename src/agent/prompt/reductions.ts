/** Smaller and plainer prompts to try when every model refuses one, so that one bad message cannot block a chat. */
import type { FailureKind } from "../models/errors.ts";
import { type Entries, type TurnView, withoutRetracted } from "../view.ts";

export interface Reduction {
  view: TurnView;
  /** No images, reasoning or tool messages. */
  plain?: boolean;
  /** The entries that were left out. If the model then answers, they are left out of all later prompts too. */
  refused?: number[];
  /** Added to the answer, to tell the person what was left out. */
  footnote?: string;
}

/** The prompts to try, in order. Any that would be the same as the one before is skipped. */
export function reductions(view: TurnView, kind: FailureKind): Reduction[] {
  const all = [...view.earlier, ...view.current];
  const hasImages = [...(view.files?.values() ?? [])].some(({ type }) => type === "image");
  const hasCallsOrReasoning = all.some(({ entry }) => entry.kind === "calls" || "original" in entry);
  const plain = hasImages || (kind === "rejected" && hasCallsOrReasoning);
  const tries: Reduction[] = plain ? [{ view, plain }] : [];
  if (kind === "overflow") return tries;

  // A model has accepted everything up to the last answer, so what it refuses has most likely come since.
  const earlier = withoutRetracted(view.earlier, view.current);
  const since = earlier.slice(earlier.findLastIndex(({ entry }) => entry.kind === "answer") + 1);
  const suspects = since.filter(({ entry }) => ["user", "calls", "report"].includes(entry.kind));
  const without = (left: Entries): TurnView => ({ ...view, earlier: earlier.filter((each) => !left.includes(each)) });
  if (suspects.length > 0) tries.push({ view: without(suspects), plain, refused: suspects.map(({ seq }) => seq) });

  // If the last turn failed too, it may be something older, as after a change of model.
  if (suspects.some(({ entry }) => entry.kind === "user") && (view.summary || earlier.length > since.length)) {
    const footnote = "(The model refused our earlier conversation, so I answered without it. /new starts afresh.)";
    tries.push({ view: { ...without(earlier), summary: undefined }, plain, footnote });
  }
  return tries;
}
