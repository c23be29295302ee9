import type { Command } from "../gateway/admission/commands.ts";
import { formatDuration, parseDuration, preview } from "../util/text.ts";
import { DAY } from "../util/units.ts";
import type { CheckStatus, Checks } from "./checks.ts";

/** A mute always ends, so that nothing stays silent because someone forgot it. */
const LONGEST_MUTE_MS = 30 * DAY;
const MUTE_USAGE = "Use /mute <check> 2h, with a time in s, m, h or d of up to 30d, or /mute <check> off.";
const WORST_FIRST: CheckStatus["state"][] = ["failing", "flapping", "unknown", "ok"];

export function checkCommands(checks: Checks): Command[] {
  async function list(): Promise<string> {
    const rank = ({ state }: CheckStatus): number => WORST_FIRST.indexOf(state);
    const lines = (await checks.status()).sort((a, b) => rank(a) - rank(b)).map(describe);
    return lines.join("\n") || "No checks are set up.";
  }

  async function mute([name, time = "", ...extra]: string[]): Promise<string> {
    // A bare number would be read as milliseconds, which nobody means.
    const ms = time.toLowerCase() === "off" ? 0 : /\d$/.test(time) ? undefined : parseDuration(time);
    if (!name || ms === undefined || ms > LONGEST_MUTE_MS || extra.length > 0) return MUTE_USAGE;
    const check = checks.all.find(({ id }) => id === name);
    if (!check) return `There is no check named ${preview(name)}. /checks lists them.`;
    await checks.mute(check.id, Date.now() + ms);
    return ms > 0 ? `${check.id} is muted for ${formatDuration(ms)}.` : `${check.id} is no longer muted.`;
  }

  return [
    { name: "checks", description: "the checks, and how each stands", effect: "operate", run: list },
    { name: "mute", description: "silence a check for a while: /mute <check> 2h", effect: "operate", run: mute },
  ];
}

function describe({ id, state, summary, checkedAt, mutedUntil }: CheckStatus): string {
  const now = Date.now();
  const muted = mutedUntil ? ` (muted for ${formatDuration(mutedUntil - now)})` : "";
  if (checkedAt === null) return `${id}: not run yet${muted}`;
  return `${id}: ${state}${muted}, ${formatDuration(Math.max(0, now - checkedAt))} ago: ${preview(summary ?? "")}`;
}
