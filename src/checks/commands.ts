import type { Command } from "../gateway/admission/commands.ts";
import { formatDuration, preview } from "../util/text.ts";
import type { CheckStatus, Checks } from "./checks.ts";

const WORST_FIRST: CheckStatus["state"][] = ["failing", "flapping", "unknown", "new", "ok"];

export function checksCommand(checks: Checks): Command {
  const description = "the checks, and how each stands";
  return { name: "checks", description, effect: "operate", run: () => listChecks(checks) };
}

/** One line for each check, the worst first. It shows no ping URL. */
export async function listChecks(checks: Checks): Promise<string> {
  const rank = ({ state }: CheckStatus): number => WORST_FIRST.indexOf(state);
  const lines = (await checks.status()).sort((a, b) => rank(a) - rank(b)).map(describe);
  return lines.join("\n") || "No checks are set up.";
}

function describe({ id, state, summary, checkedAt, mutedUntil, follows }: CheckStatus): string {
  const now = Date.now();
  const muted = mutedUntil ? ` (muted for ${formatDuration(mutedUntil - now)})` : "";
  if (checkedAt === null) return `${id}: not run yet${muted}`;
  const because = follows.length > 0 ? ` because of ${follows.join(" and ")}` : "";
  const ago = formatDuration(Math.max(0, now - checkedAt));
  return `${id}: ${state}${because}${muted}, ${ago} ago: ${preview(summary ?? "")}`;
}
