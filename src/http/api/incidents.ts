import { z } from "zod";
import { acknowledge, type Incident, isFiring, LONGEST_MUTE_MS, mute } from "../../incidents/incident.ts";
import { type Incidents, stateOf } from "../../incidents/incidents.ts";
import { nameOf, reportsOn } from "../../incidents/reports.ts";
import { HAPPENINGS } from "../../incidents/story.ts";
import { handleOf } from "../../incidents/telling.ts";
import { labelSchema } from "../../util/schemas.ts";
import { duration } from "../../util/units.ts";
import { notFound, type Route, route, time } from "../route.ts";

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

const deed = z.strictObject({ subject: labelSchema, by: labelSchema.default("operator") });
const muting = deed.extend({
  for: duration
    .refine((ms) => ms <= LONGEST_MUTE_MS, "expected at most 30d")
    .describe('Such as "2h". "0s" ends a mute'),
});
const answer = z.object({ subject: text, acknowledgedBy: text.nullable(), mutedUntil: time.nullable() });

export function incidentRoutes(incidents: Incidents, isCheck: (id: string) => boolean): Route[] {
  async function change(subject: string, how: (incident: Incident, now: number) => Incident): Promise<object> {
    const { acknowledgedBy, mutedUntil } = stateOf(await incidents.change(subject, how), Date.now());
    return { subject, acknowledgedBy, mutedUntil };
  }

  const ack = { summary: "Take on an incident, which stops its reminders and escalation", body: deed, answer };
  const silence = { summary: "Silence a check or an incident for a while", body: muting, answer };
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
    route("POST /v1/incidents/ack", ack, async ({ body: { subject, by } }) => {
      const found = await incidents.get(subject);
      if (!found || !isFiring(found)) return notFound(`${subject} is not failing now.`);
      return change(subject, (each, now) => acknowledge(each, { by }, now));
    }),
    route("POST /v1/incidents/mute", silence, async ({ body: { subject, by, for: ms } }) => {
      // A check can be muted before it fails, as for planned work.
      if (!isCheck(subject) && !(await incidents.get(subject)))
        return notFound(`There is no check named ${subject}, and no such incident.`);
      return change(subject, (each, now) => mute(each, ms, { by }, now));
    }),
  ];
}
