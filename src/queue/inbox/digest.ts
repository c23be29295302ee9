import { plural } from "../../util/text.ts";
import type { Draft } from "../draft.ts";
import { channelOf, TASK_CHANNEL } from "../rules.ts";
import { bullets, takeSummary } from "../summary.ts";
import { receiveEvent, releaseEvents } from "./events.ts";

/**
 * Ends the wait of what was held in quiet hours. Events that must arrive whole go on by themselves, and the rest as one
 * event that lists them. Auto-acked events alone do not make a digest.
 */
export function flushDigest(draft: Draft, id: string): void {
  const { state, chatId, now } = draft;
  releaseEvents(draft, () => channelOf(chatId) !== TASK_CHANNEL);
  const held = takeSummary(state.summaries, "held");
  if (!held) return;
  const acked = takeSummary(state.summaries, "acked");
  const text = [
    `Digest: ${plural(held.count, "event")} came during quiet hours.\n${bullets(held)}`,
    ...(acked ? [`${plural(acked.count, "routine event")} needed no attention.`] : []),
  ].join("\n\n");
  const origin = { type: "digest", source: "usher", deliver: "agent" } as const;
  const actor = held.outside?.includes("anonymous") ? "anonymous" : undefined;
  receiveEvent(draft, { kind: "event", priority: "P2", id, chatId, at: now, text, actor, ...origin }, {});
}
