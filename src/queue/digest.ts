import { plural } from "../util/text.ts";
import type { Draft } from "./draft.ts";
import { receiveEvent } from "./events.ts";
import { bullets } from "./summary.ts";

/** Queues the digest as an event, if any were held in quiet hours. Auto-acked events alone do not make a digest. */
export function flushDigest(draft: Draft, id: string): void {
  const { state, chatId, now } = draft;
  const { held, acked } = state;
  if (!held) return;
  const text = [
    `Digest: ${plural(held.count, "event")} came during quiet hours.\n${bullets(held)}`,
    ...(acked ? [`${plural(acked.count, "routine event")} needed no attention.`] : []),
  ].join("\n\n");
  state.held = state.acked = null;
  const origin = { type: "digest", source: "usher", deliver: "agent" } as const;
  receiveEvent(draft, { kind: "event", priority: "P2", id, chatId, at: now, text, ...origin }, {});
}
