/** /incidents, /ack, /mute and /look. */

import type { Command, CommandResult } from "../gateway/admission/commands.ts";
import type { Outside } from "../queue/authority/permit.ts";
import { union } from "../queue/authority/permit.ts";
import { actorOf } from "../queue/authority/provenance.ts";
import { openItems } from "../queue/queries.ts";
import type { PersonMessage } from "../queue/records.ts";
import type { Store } from "../store/store.ts";
import { formatDuration, paragraphs, plural, preview, shorten, untrusted } from "../util/text.ts";
import { duration } from "../util/units.ts";
import type { Deed, Incident } from "./incident.ts";
import { acknowledge, isFiring, knowsOfFailure, LONGEST_MUTE_MS, mute, newIncident } from "./incident.ts";
import type { Incidents } from "./incidents.ts";
import type { IncidentReport } from "./reports.ts";
import { nameOf, reportsOn } from "./reports.ts";
import { KEPT_DAYS, tellStory } from "./story.ts";
import { handleOf } from "./telling.ts";

const MUTE_USAGE = "Use /mute <check or subject> 2h, with a time in s, m, h or d of up to 30d, or off in its place.";
const LISTED = 20;

export function incidentCommands(store: Store, incidents: Incidents, isCheck: (id: string) => boolean): Command[] {
  /** The failing subjects that `word` names, or else the reply. "all" means those that this chat was told of. */
  async function find(word: string | undefined, chatId: string): Promise<Incident[] | string> {
    const all = await incidents.all();
    const open = all.filter(isFiring);
    const exact = all.find((incident) => isNamed(incident, word));
    if (exact) return isFiring(exact) ? [exact] : `${label(exact)} is not failing now.`;
    if (word !== undefined && word.toLowerCase() !== "all") {
      const named = open.filter((incident) => nameOf(incident).toLowerCase() === word.toLowerCase());
      if (named.length > 0) return named;
      return isCheck(word)
        ? `${word} is not failing now.`
        : `There is no check named ${preview(word)}, and no such incident. /incidents lists them.`;
    }
    // An old button must not acknowledge an alert that still waits to be sent.
    const { state } = await store.load(chatId);
    const beingSent = state.outbox.find(({ seq }) => seq === state.courier?.seq)?.items ?? [];
    const unsent = openItems(state).flatMap((item) => (beingSent.includes(item) ? [] : item.id));
    const here = open.filter(
      ({ listeners: { [chatId]: listener } }) =>
        knowsOfFailure(listener) || (listener?.sending && !unsent.includes(listener.sending.message.id)),
    );
    if (word === undefined && here.length > 1)
      return `Say which, or all: ${here.slice(0, LISTED).map(handleOf).join(", ")}.`;
    return here.length > 0 ? here : "No incident is open in this chat. /incidents lists them all.";
  }

  async function list(): Promise<string> {
    const reports = reportsOn(await incidents.all(), Date.now());
    const more = reports.length > LISTED && `And ${reports.length - LISTED} more.`;
    return (
      paragraphs(reports.slice(0, LISTED).map(describe).join("\n"), more) ||
      `No incident in the last ${KEPT_DAYS} days.`
    );
  }

  async function ack(words: string[], message: PersonMessage): Promise<string> {
    const found = await find(words.join(" ") || undefined, message.chatId);
    if (typeof found === "string") return found;
    const earlier = found.every(({ failure }) => failure?.acknowledged) && found[0]?.failure?.acknowledged;
    if (earlier) return `${earlier.by} has already acknowledged ${labels(found)}.`;
    for (const { subject } of found)
      await incidents.change(subject, (each, now) => acknowledge(each, deedOf(message), now));
    return `Acknowledged ${labels(found)}. There will be no reminders and no escalation, and I will say when it is over.`;
  }

  async function silence(words: string[], message: PersonMessage): Promise<string> {
    const [word, time = ""] = [words.slice(0, -1).join(" "), words.at(-1)];
    const ms = time.toLowerCase() === "off" ? 0 : duration.safeParse(time).data;
    if (!word || ms === undefined || ms > LONGEST_MUTE_MS) return MUTE_USAGE;
    // A subject can be muted before it fails, as for planned work.
    const known = (await incidents.all()).find((incident) => isNamed(incident, word));
    const found =
      (isCheck(word) && word !== "all") || known
        ? [known ?? newIncident(word, Date.now())]
        : await find(word, message.chatId);
    if (typeof found === "string") return found;
    for (const { subject } of found)
      await incidents.change(subject, (each, now) => mute(each, ms, deedOf(message), now));
    const verb = found.length > 1 ? "are" : "is";
    return `${labels(found)} ${verb} ${ms > 0 ? `muted for ${formatDuration(ms)}` : "no longer muted"}.`;
  }

  async function look(words: string[], message: PersonMessage): Promise<CommandResult> {
    const found = await find(words.join(" ") || undefined, message.chatId);
    if (typeof found === "string") return found;
    const shown = found.slice(0, LISTED);
    for (const { subject } of shown)
      await incidents.change(subject, (each, at) =>
        tellStory({ ...each }, { at, what: "looked_into", ...deedOf(message) }),
      );
    const alerts = shown.map(({ subject, news }) => untrusted({ subject, alert: shorten(news?.text ?? "", 2000) }));
    const ask = "Look into this. Gather the evidence, tell me the likely cause, and offer a fix if you have one.";
    const outside = union<Outside>(
      ["event"],
      shown.flatMap(({ news }) => (news?.actor === "anonymous" ? "anonymous" : [])),
    );
    return { prompt: [ask, ...alerts].join("\n"), subject: shown[0]?.subject, outside };
  }

  const effect = "operate";
  return [
    { name: "incidents", description: "what is failing, and what failed lately", effect, run: list },
    { name: "ack", description: "take on an incident, which stops its reminders and escalation", effect, run: ack },
    { name: "mute", description: "silence a check or an incident for a while: /mute <name> 2h", effect, run: silence },
    { name: "look", description: "have me look into an incident", effect, run: look },
  ];
}

/** A subject that is itself called "all" goes by its handle. */
function isNamed(incident: Incident, word: string | undefined): boolean {
  return word !== "all" && (incident.subject === word || handleOf(incident) === word);
}

function deedOf(message: PersonMessage): Deed {
  return { by: message.name ?? message.speaker ?? actorOf(message), chatId: message.chatId, messageId: message.id };
}

function label(incident: Incident): string {
  return preview(nameOf(incident));
}

function labels(found: readonly Incident[]): string {
  const names = union(found.map(label));
  return names.length > LISTED ? plural(found.length, "incident") : names.join(", ");
}

function describe(report: IncidentReport): string {
  const { state, since, resolvedAt, summary, acknowledgedBy, mutedUntil } = report;
  const now = Date.now();
  const facts = [
    state === "firing"
      ? `failing for ${formatDuration(Math.max(0, now - since))}`
      : `failed for ${formatDuration(Math.max(0, (resolvedAt ?? since) - since))}, until ${formatDuration(Math.max(0, now - (resolvedAt ?? since)))} ago`,
    acknowledgedBy && `acknowledged by ${acknowledgedBy}`,
    mutedUntil && `muted for ${formatDuration(mutedUntil - now)}`,
  ];
  return `${handleOf(report)}: ${facts.filter(Boolean).join(", ")}: ${summary}`;
}
