import { z } from "zod";
import type { Incident } from "../../incidents/incident.ts";
import type { Incidents } from "../../incidents/incidents.ts";
import { nameOf, reportsOn } from "../../incidents/reports.ts";
import { HAPPENINGS } from "../../incidents/story.ts";
import { handleOf } from "../../incidents/telling.ts";
import type { Route } from "../route.ts";
import { route, time } from "../route.ts";

const text = z.string();
const happening = z.looseObject({
  at: time,
  what: z.enum(HAPPENINGS),
  detail: text.optional(),
  messageId: text.optional(),
});
const incident = z.looseObject({
  subject: text,
  name: text,
  state: z.enum(["firing", "resolved"]),
  since: time,
  resolvedAt: time.nullable(),
  acknowledgedBy: text.nullable(),
  mutedUntil: time.nullable(),
  summary: text,
  story: z.array(happening),
});
const query = z.object({ subject: text.optional(), limit: z.coerce.number().int().min(1).max(1000).default(100) });

export function incidentRoutes(incidents: Incidents): Route[] {
  const list = {
    summary: "Incidents and their stories, open ones first",
    query,
    answer: z.object({ incidents: z.array(incident) }),
  };
  return [
    route("GET /v1/incidents", list, async ({ query: { subject, limit } }) => {
      const isAskedFor = (each: Incident): boolean =>
        !subject || [each.subject, nameOf(each), handleOf(each)].includes(subject);
      return { incidents: reportsOn((await incidents.all()).filter(isAskedFor), Date.now()).slice(0, limit) };
    }),
  ];
}
