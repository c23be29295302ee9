/** What a turn that no person started is told, and the tools that end it. */
import { z } from "zod";
import type { Thought } from "../../queue/protocol.ts";
import type { ToolCall } from "../../queue/records.ts";
import { shorten } from "../../util/text.ts";
import type { Role, Scene } from "../scene.ts";
import { type Offer, offerOf } from "../tools/toolbox.ts";
import { quoted } from "./messages.ts";

const EVENTS_BUDGET_CHARS = 60_000;
const SHORTEST_EVENT_CHARS = 100;

const verdict = z.object({ ok: z.boolean(), summary: z.string().describe("One or two sentences") });

const STAY_SILENT = offerOf("stay_silent", {
  description: "End this turn without telling the user anything. Call it alone.",
  input: z.object({}),
});
const REPORT_VERDICT = offerOf("report_verdict", {
  description: "End the check with its result. Call it alone.",
  input: verdict,
});

/** Silence and verdicts are tool calls, so nothing depends on matching words in the model's text. */
export const ENDINGS: Record<Role, Offer[]> = {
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

export function brief({ role, events, overflow, noise }: Scene): string | undefined {
  if (role === "person") return undefined;
  if (role !== "events") return `${TASK_OPENINGS[role]}\n\n${events[0]?.text}`;
  const share = Math.max(SHORTEST_EVENT_CHARS, Math.floor(EVENTS_BUDGET_CHARS / events.length));
  const urgent = events.some(({ priority }) => priority === "P1");
  return [
    "These events came from the user's systems; nobody has written to you. Tell the user briefly what matters and what to do about it.",
    urgent ? "P1 events must be reported." : `If none of it deserves their attention, call ${STAY_SILENT.name}.`,
    ...events.map(({ type, source, priority, text }) => quoted({ priority, type, source, text: shorten(text, share) })),
    overflow && `More events than could be listed: ${quoted(overflow)}`,
    noise && `Routine events, for context only: ${quoted(noise)}`,
  ]
    .filter(Boolean)
    .join("\n");
}

/** What a model's output means in a turn of this role. */
export function conclude(role: Role, text: string, calls: ToolCall[]): Thought {
  const [ending] = ENDINGS[role];
  if (calls.some(({ name }) => name !== ending?.name)) return { type: "calls", text, calls };
  if (role === "check") {
    const given = verdict.safeParse(calls[0]?.input).data;
    return given
      ? { type: "answer", text: JSON.stringify(given) }
      : { type: "failure", reason: "the model gave no verdict" };
  }
  if (calls.length === 0 && text.trim()) return { type: "answer", text: text.trim() };
  return ending ? { type: "silence" } : { type: "failure", reason: "the model gave an empty answer" };
}
