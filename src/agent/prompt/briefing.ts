/** The opening message of a system turn, and the tools with which the model can end one. */
import { z } from "zod";
import { shorten, untrusted } from "../../util/text.ts";
import { type Offer, offerOf } from "../tools/tool.ts";
import type { TurnKind, TurnView } from "../view.ts";

const EVENTS_BUDGET_CHARS = 60_000;
const SHORTEST_EVENT_CHARS = 100;

export const verdict = z.object({ ok: z.boolean(), summary: z.string().describe("One or two sentences") });

function ending(name: string, description: string, input: z.ZodType): Offer {
  return { ...offerOf(name, { description, input }), endsTurn: true };
}

const STAY_SILENT = ending(
  "stay_silent",
  "End this turn without telling the user anything. Call it alone.",
  z.object({}),
);
const REPORT_VERDICT = ending("report_verdict", "End the check with its result. Call it alone.", verdict);

/** Silence and verdicts are tool calls, so nothing depends on matching words in the model's text. */
export const ENDINGS: Record<TurnKind, Offer[]> = {
  person: [],
  events: [STAY_SILENT],
  schedule: [STAY_SILENT],
  delegate: [],
  check: [REPORT_VERDICT],
};

const TASK_OPENINGS = {
  delegate:
    "Carry out this task on your own; nobody can answer questions. Your final answer goes to the user as it is.",
  schedule: `It is time for this scheduled task. Your final answer goes to the user as it is; if there is nothing to tell, call ${STAY_SILENT.name}.`,
  check: `Go through this checklist, then call ${REPORT_VERDICT.name}. It is ok unless something needs the user's attention.`,
};

export function brief({ kind, events, overflow, noise }: TurnView, maxChars: number): string | undefined {
  if (kind === "person") return undefined;
  if (kind !== "events") return `${TASK_OPENINGS[kind]}\n\n${events[0]?.text}`;
  const share = Math.max(SHORTEST_EVENT_CHARS, Math.floor(Math.min(EVENTS_BUDGET_CHARS, maxChars) / events.length));
  const urgent = events.some(({ priority }) => priority === "P1");
  const mustTell = events.some((event) => event.mustTell);
  return [
    "These events came from the user's systems; nobody has written to you. Tell the user briefly what matters and what to do about it.",
    mustTell && "Report each event that has a subject, and say whether that subject is failing or has recovered.",
    urgent && "P1 events must be reported.",
    !urgent && !mustTell && `If none of it deserves their attention, call ${STAY_SILENT.name}.`,
    ...events.map(({ type, source, priority, subject, text }) =>
      untrusted({ priority, type, source, subject, text: shorten(text, share) }),
    ),
    overflow && `More events than could be listed: ${untrusted(overflow)}`,
    noise && `Routine events, for context only: ${untrusted(noise)}`,
  ]
    .filter(Boolean)
    .join("\n");
}
