/** When a check's result is worth a message. Pure: no I/O and no clock. */
import { formatDuration } from "../util/text.ts";
import { DAY, HOUR } from "../util/units.ts";

/** Each counts from the message before it. After these, reminders are daily. */
const FIRST_REMINDERS_MS = [HOUR, 4 * HOUR];
/** A result that comes a moment short of the hour must not put the reminder off by a whole heartbeat. */
const REMINDER_SLACK_MS = 30_000;
/** A check is flapping from its third incident without a steady spell in between. */
const FLAPPING_INCIDENTS = 3;
const STEADY_PASSES = 8;
/** Bounds the messages of a check whose cause is new every time. */
const CAUSES_PER_INCIDENT = 5;

export type Severity = "critical" | "warning";

export interface Verdict {
  ok: boolean;
  /** One line for a person. */
  summary?: string;
  /** The kind of failure, such as "timeout". A new one alerts again, so keep measurements out of it. */
  cause?: string;
  /** Overrides the check's own, for this failure. */
  severity?: Severity;
}

export interface Result extends Required<Verdict> {
  /** It answers every request for the check that was made up to this time. */
  asOf: number;
  at: number;
}

/** An event that has been decided on. */
export interface Notice {
  /** Unique among those of its check. */
  id: string;
  type: string;
  priority: "P1" | "P2";
  text: string;
}

/** A failure that the chat has been told of. */
interface Incident {
  since: number;
  causes: string[];
  /** The worst that was told. */
  severity: Severity;
  toldAt: number;
  reminders: number;
}

export interface AlertState {
  last: Result | null;
  /** The run of results that agree with the last. */
  streak: { count: number; since: number };
  incident: Incident | null;
  /** Since the check was last steady. */
  incidents: number;
  mutedUntil: number;
  /** Written with the change that caused them, and removed once the queue has them. */
  pending: Notice[];
}

export const UNCHECKED: AlertState = {
  last: null,
  streak: { count: 0, since: 0 },
  incident: null,
  incidents: 0,
  mutedUntil: 0,
  pending: [],
};

interface Policy {
  id: string;
  alertAfter: number;
}

export function isAnswered({ last }: AlertState, requestedAt: number): boolean {
  return last !== null && last.asOf >= requestedAt;
}

export function isFlapping(state: AlertState): boolean {
  return state.incidents >= FLAPPING_INCIDENTS;
}

export function applyResult(before: AlertState, result: Result, policy: Policy): AlertState {
  const { count, since } = before.last?.ok === result.ok ? before.streak : { count: 0, since: result.at };
  const state = { ...before, last: result, streak: { count: count + 1, since } };
  return result.ok ? passed(state, result, policy) : failed(state, result, policy);
}

function passed(before: AlertState, result: Result, { id }: Policy): AlertState {
  const { incident, streak, mutedUntil } = before;
  const state = streak.count >= STEADY_PASSES ? { ...before, incidents: 0 } : before;
  if (!incident || isFlapping(state)) return state;
  const closed = { ...state, incident: null };
  if (mutedUntil > result.at) return closed;
  const lasted = formatDuration(streak.since - incident.since);
  return tell(closed, result, "recovered", `Check ${id} has recovered after ${lasted}: ${result.summary}`);
}

function failed(state: AlertState, result: Result, { id, alertAfter }: Policy): AlertState {
  const { incident, streak } = state;
  const { at, cause, severity, summary } = result;
  // A failure that was muted has not been told, so it alerts when the mute ends.
  if (streak.count < alertAfter || state.mutedUntil > at) return state;

  if (!incident) {
    const opened = {
      ...state,
      incident: { since: streak.since, causes: [cause], severity, toldAt: at, reminders: 0 },
      incidents: state.incidents + 1,
    };
    const damped = isFlapping(opened)
      ? `\nIt is flapping, so it counts as failing until it passes ${STEADY_PASSES} times in a row.`
      : "";
    return tell(opened, result, "failed", `Check ${id} is failing (${severity}): ${summary}${damped}`);
  }

  const worse = severity === "critical" && incident.severity === "warning";
  if (worse || (!incident.causes.includes(cause) && incident.causes.length < CAUSES_PER_INCIDENT)) {
    const changed = { ...incident, causes: [...incident.causes, cause], toldAt: at, ...(worse && { severity }) };
    const text = `Check ${id} is failing in a new way (${severity}): ${summary}`;
    return tell({ ...state, incident: changed }, result, "changed", text);
  }

  if (at < incident.toldAt + (FIRST_REMINDERS_MS[incident.reminders] ?? DAY) - REMINDER_SLACK_MS) return state;
  const reminded = { ...incident, toldAt: at, reminders: incident.reminders + 1 };
  const text = `Check ${id} is still failing after ${formatDuration(at - incident.since)} (${severity}): ${summary}`;
  return tell({ ...state, incident: reminded }, result, "reminder", text);
}

function tell(state: AlertState, { ok, severity, asOf }: Result, what: string, text: string): AlertState {
  const priority = !ok && severity === "critical" ? "P1" : "P2";
  return { ...state, pending: [...state.pending, { id: String(asOf), type: `check.${what}`, priority, text }] };
}
