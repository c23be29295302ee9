/** A check's state as news for the incidents. Pure. */
import type { News } from "../../incidents/news.ts";
import { formatDuration } from "../../util/text.ts";
import { type Result, type Severity, STEADY_PASSES } from "../alerts.ts";
import type { Check } from "../settings.ts";

const FOLLOWERS_NAMED = 20;

type Route = Pick<Check, "id" | "chatId" | "deliver" | "escalate">;

export interface Outage {
  since: number;
  /** The highest of the check's and its followers'. */
  severity: Severity;
  flapping: boolean;
  /** The failing checks that depend on it. */
  followers: readonly string[];
}

function about({ id, chatId, deliver, escalate }: Route): Omit<News, "state" | "priority" | "type" | "text"> {
  return { subject: id, source: "check", chatId, deliver, escalate };
}

export function failureNews(
  check: Route,
  { summary, cause, at }: Pick<Result, "summary" | "cause" | "at">,
  { since, severity, flapping, followers }: Outage,
): News {
  const { id } = check;
  const detail = `(${severity}): ${summary}${followersLine(followers)}`;
  const note = flapping
    ? `\nIt is flapping, so it counts as failing until it passes ${STEADY_PASSES} times in a row.`
    : "";
  return {
    ...about(check),
    state: "firing",
    priority: severity === "critical" ? "P1" : "P2",
    type: "check.failed",
    text: `Check ${id} is failing ${detail}${note}`,
    cause,
    since,
    updates: {
      changed: { type: "check.changed", text: `Check ${id} is failing in a new way ${detail}` },
      reminder: { type: "check.reminder", text: `Check ${id} is still failing after ${between(since, at)} ${detail}` },
    },
  };
}

export function recoveryNews(check: Route, summary: string, from: number, to: number): News {
  return resolvedNews(check, `Check ${check.id} has recovered after ${between(from, to)}: ${summary}`);
}

export function removalNews(id: string): News {
  return resolvedNews({ id, deliver: "direct" }, `Check ${id} has been removed, so its alert is closed.`);
}

export function resolvedNews(check: Route, text: string): News {
  return { ...about(check), state: "resolved", priority: "P2", type: "check.recovered", text };
}

function between(from: number, to: number): string {
  return formatDuration(Math.max(0, to - from));
}

function followersLine(followers: readonly string[]): string {
  if (followers.length === 0) return "";
  const more = followers.length > FOLLOWERS_NAMED ? ` and ${followers.length - FOLLOWERS_NAMED} more` : "";
  return `\nThese depend on it and fail too: ${followers.slice(0, FOLLOWERS_NAMED).join(", ")}${more}.`;
}
