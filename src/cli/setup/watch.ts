/** The time zone, and the first things to watch. */
import { z } from "zod";
import { rootCause } from "../../util/errors.ts";
import { createNetwork } from "../../util/network/network.ts";
import { entryIdSchema, timeZoneSchema } from "../../util/schemas.ts";
import { duration, MINUTE, SECOND } from "../../util/units.ts";
import { checked, type Dialog } from "./dialog.ts";
import type { Draft } from "./draft.ts";

const SITE_TIMEOUT_MS = 10 * SECOND;
const JOB_WITHIN = "25h";
const ID_CHARS = 60;
const CHECKS = ["heartbeat", "checks"];

export type NewCheck = { id: string; severity: "critical" } & (
  | { kind: "http"; url: string; every: string }
  | { kind: "deadman"; withinMs: string }
);

function withScheme(address: string): string {
  return address.includes("://") ? address : `https://${address}`;
}

const siteSchema = z
  .string()
  .transform(withScheme)
  .pipe(z.url({ protocol: /^https?$/, error: "expected an address such as https://example.com" }))
  .refine((url) => !/^[^/]*\/\/[^/?#]*@/.test(url), "expected an address with no user or password in it");
const withinSchema = duration.refine((time) => time >= MINUTE, 'expected at least "1m"');

export function siteCheck(address: string): NewCheck {
  const url = withScheme(checked("--site", address, siteSchema));
  const host = new URL(url).hostname.replace(/^www\./, "");
  const isAddress = /^(\[|[\d.]+$)/.test(host);
  const id = isAddress ? "site" : host.replace(/\W+/g, "-").slice(0, ID_CHARS);
  return { id, kind: "http", url, every: "1m", severity: "critical" };
}

/** From "backup" or "backup=25h". */
export function jobCheck(flag: string): NewCheck {
  const [id = "", within = JOB_WITHIN] = flag.split(/=(.*)/s);
  checked("The name in --job", id, entryIdSchema);
  return { id, kind: "deadman", withinMs: checked("The time in --job", within, withinSchema), severity: "critical" };
}

export async function chooseTimeZone(dialog: Dialog, draft: Draft, flag: string | undefined): Promise<void> {
  if (!flag && !dialog.asks) return;
  const question = { message: "Your time zone, for reminders and quiet hours", source: "--time-zone" };
  const zone = flag ?? (await dialog.ask({ ...question, fallback: draft.config.timeZone, schema: timeZoneSchema }));
  draft.edits.push({ path: ["timeZone"], set: zone });
}

/** Returns the checks that were added. */
export async function chooseChecks(dialog: Dialog, draft: Draft, flagged: NewCheck[]): Promise<NewCheck[]> {
  const added: NewCheck[] = [];
  async function add(check: NewCheck): Promise<void> {
    const all = [...draft.config.heartbeat.checks, ...added];
    const isTaken = (id: string): boolean => all.some((other) => other.id === id);
    const same = all.find((other) =>
      check.kind === "http" ? "url" in other && other.url === check.url : other.id === check.id,
    );
    if (same) return dialog.say(`There is already a check named ${same.id}, which is left as it is.`);
    let { id } = check;
    for (let number = 2; isTaken(id); number++) id = `${check.id}-${number}`;
    if (check.kind === "http") await trySite(dialog, draft, check.url);
    added.push({ ...check, id });
    draft.edits.push({ path: CHECKS, add: { ...check, id } });
  }

  for (const check of flagged) await add(check);
  while (flagged.length === 0) {
    const check = await askForCheck(dialog, draft.config.heartbeat.checks.length + added.length > 0);
    if (!check) break;
    await add(check);
  }
  return added;
}

async function askForCheck(dialog: Dialog, hasSome: boolean): Promise<NewCheck | undefined> {
  const kind = await dialog.choose(
    hasSome ? "Watch anything else?" : "Watch a site or a job?",
    [
      { value: "none", label: "No" },
      { value: "site", label: "A site", hint: "alerts when it is down" },
      { value: "job", label: "A job, such as a nightly backup", hint: "alerts when it fails or does not run" },
    ],
    "none",
  );
  if (kind === "none") return undefined;
  if (kind === "site")
    return siteCheck(await dialog.ask({ message: "Its address", source: "--site", schema: siteSchema }));
  const id = await dialog.ask({ message: "Its name", fallback: "backup", source: "--job", schema: entryIdSchema });
  const message = "How long may it go without running?";
  return jobCheck(
    `${id}=${await dialog.ask({ message, fallback: JOB_WITHIN, source: "--job", schema: withinSchema })}`,
  );
}

/** A site that is down is still added, since that may be why it is to be watched. */
async function trySite(dialog: Dialog, draft: Draft, url: string): Promise<void> {
  const problem = await dialog.wait("Trying the site", async () => {
    const network = await createNetwork(draft.env(), dialog.warn);
    try {
      const { ok, status, body } = await network.fetch(url, { signal: AbortSignal.timeout(SITE_TIMEOUT_MS) });
      await body?.cancel();
      return ok ? undefined : `it answers with HTTP ${status}`;
    } catch (error) {
      return rootCause(error).text;
    }
  });
  if (problem) dialog.warn(`${url} fails now (${problem}), so expect an alert soon after Usher starts.`);
  else dialog.say(`${url} is up. Usher will try it every minute, and alert you when it fails twice in a row.`);
}
