/** Smaller and plainer prompts, to try in turn when every model has refused one. So a refusal does not outlast its turn. */
import type { FailureKind } from "../models/errors.ts";
import { type Entries, type TurnView, withoutRetracted } from "../view.ts";

export interface Retreat {
  view: TurnView;
  /** No images, reasoning or tool messages. */
  plain?: boolean;
  /** What was left out. If the model then answers, these are kept from it for good. */
  refused?: number[];
  /** For the person. */
  note?: string;
}

/** Only those that differ from the one before. */
export function retreats(view: TurnView, kind: FailureKind): Retreat[] {
  const all = [...view.earlier, ...view.current];
  const hasImages = [...(view.files?.values() ?? [])].some(({ type }) => type === "image");
  const isIntricate = all.some(({ entry }) => entry.kind === "calls" || "original" in entry);
  const plain = hasImages || (kind === "rejected" && isIntricate);
  const steps: Retreat[] = plain ? [{ view, plain }] : [];
  if (kind === "overflow") return steps;

  // A model has accepted everything up to the last answer, so what it refuses has most likely come since.
  const earlier = withoutRetracted(view.earlier, view.current);
  const since = earlier.slice(earlier.findLastIndex(({ entry }) => entry.kind === "answer") + 1);
  const suspects = since.filter(({ entry }) => ["user", "calls", "report"].includes(entry.kind));
  const without = (left: Entries): TurnView => ({ ...view, earlier: earlier.filter((each) => !left.includes(each)) });
  if (suspects.length > 0) steps.push({ view: without(suspects), plain, refused: suspects.map(({ seq }) => seq) });

  // If the last turn failed too, it may be something older, as after a change of model.
  if (suspects.some(({ entry }) => entry.kind === "user") && (view.summary || earlier.length > since.length)) {
    const note = "(The model refused our earlier conversation, so I answered without it. /new starts afresh.)";
    steps.push({ view: { ...without(earlier), summary: undefined }, plain, note });
  }
  return steps;
}
