/** Incidents as the API, `usher why` and `/incidents` show them: one entry for each failure. */

import type { Message } from "../queue/records.ts";
import { preview } from "../util/text.ts";
import type { Incident } from "./incident.ts";
import { isFiring } from "./incident.ts";
import type { SubjectState } from "./incidents.ts";
import { stateOf } from "./incidents.ts";
import type { News } from "./news.ts";
import type { Happening } from "./story.ts";
import { splitStory } from "./story.ts";

export interface IncidentReport extends Omit<SubjectState, "firingSince"> {
  subject: string;
  name: string;
  state: News["state"];
  since: number;
  resolvedAt: number | null;
  /** The start of its latest text. */
  summary: string;
  story: Happening[];
}

export function nameOf({ news, subject }: Incident): string {
  return news?.name ?? subject;
}

/** Open ones first, and then the newest. */
export function reportsOn(incidents: readonly Incident[], now: number): IncidentReport[] {
  const reports = incidents.flatMap((incident) =>
    splitStory(incident.story).map((story, index, all): IncidentReport => {
      const isOpen = index === all.length - 1 && isFiring(incident);
      const { mutedUntil, acknowledgedBy } = stateOf(isOpen ? incident : undefined, now);
      return {
        subject: incident.subject,
        name: nameOf(incident),
        state: isOpen ? "firing" : "resolved",
        since: story[0]?.at ?? now,
        resolvedAt: story.find(({ what }) => what === "recovered")?.at ?? null,
        summary: isOpen ? preview(incident.news.text) : (story[0]?.detail ?? ""),
        mutedUntil,
        acknowledgedBy: acknowledgedBy ?? story.find(({ what }) => what === "acknowledged")?.by ?? null,
        story,
      };
    }),
  );
  return reports.sort((a, b) => Number(b.state === "firing") - Number(a.state === "firing") || b.since - a.since);
}

/** The failure that a message belongs to: the one whose story names it, or else the last that began before it. */
export function reportAbout(
  incident: Incident,
  { id, at }: Pick<Message, "id" | "at">,
  now: number,
): IncidentReport | undefined {
  const reports = reportsOn([incident], now);
  return (
    reports.find(({ story }) => story.some(({ messageId }) => messageId === id)) ??
    reports.find(({ since }) => since <= at)
  );
}
