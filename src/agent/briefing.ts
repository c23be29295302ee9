/** What a system turn is told about its events. */
import type { EventMessage } from "../queue/records.ts";
import type { Summary } from "../queue/state.ts";
import { quoted, shorten } from "./prompt.ts";

export const STAY_SILENT = "stay_silent";

const EVENTS_BUDGET_CHARS = 60_000;
const SHORTEST_EVENT_CHARS = 100;

export interface Briefing {
  /** Most urgent first, with the priority that they have now. */
  events: EventMessage[];
  overflow: Summary | null;
  noise: Summary | null;
}

export function brief({ events, overflow, noise }: Briefing): string {
  const share = Math.max(SHORTEST_EVENT_CHARS, Math.floor(EVENTS_BUDGET_CHARS / events.length));
  const urgent = events.some(({ priority }) => priority === "P1");
  return [
    "These events came from the user's systems; nobody has written to you. Tell the user briefly what matters and what to do about it.",
    urgent ? "P1 events must be reported." : `If none of it deserves their attention, call ${STAY_SILENT}.`,
    ...events.map(({ type, source, priority, text }) => quoted({ priority, type, source, text: shorten(text, share) })),
    overflow && `More events than could be listed: ${quoted(overflow)}`,
    noise && `Routine events, for context only: ${quoted(noise)}`,
  ]
    .filter(Boolean)
    .join("\n");
}
