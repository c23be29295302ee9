import { z } from "zod";
import type { Webhook } from "../../channels/channel.ts";
import type { Incidents } from "../../incidents/incidents.ts";
import type { News } from "../../incidents/news.ts";
import { Collection } from "../../store/collection.ts";
import type { Store } from "../../store/store.ts";
import { hash } from "../../util/hash.ts";
import { labelSchema } from "../../util/schemas.ts";
import { sameSecret } from "../../util/secrets.ts";
import { clip } from "../../util/text.ts";
import { errorResponse, parseInput, readJson } from "../../util/wire.ts";

/** A group can hold thousands of alerts, and Alertmanager does not retry a 413. */
const MAX_BODY_MIB = 16;
const TEXT_CHARS = 2000;
const URGENT = ["critical", "page", "error"];
const ROUTINE = ["info", "none"];

const strings = z.record(z.string(), z.string());

const alert = z.object({
  status: z.enum(["firing", "resolved"]),
  fingerprint: labelSchema,
  startsAt: z.iso.datetime({ offset: true }).transform(Date.parse),
  endsAt: z.iso.datetime({ offset: true }).transform(Date.parse).optional().catch(undefined),
  labels: strings,
  annotations: strings.nullish(),
  generatorURL: z.string().optional(),
});

type Alert = z.output<typeof alert>;

const notification = z.object({ alerts: z.array(alert) });

/** Alertmanager sends a whole group again whenever any of it changes, and on every repeat interval. */
export function alertmanagerWebhook(incidents: Incidents, token: string): Webhook {
  async function webhook(request: Request): Promise<Response> {
    if (!sameSecret(/^Bearer +(\S+)$/i.exec(request.headers.get("authorization") ?? "")?.[1], token)) {
      return errorResponse(401, "unauthorized", "Send ALERTMANAGER_TOKEN, or else the API's token, as a bearer token.");
    }
    const { alerts } = parseInput(notification, await readJson(request));
    await incidents.report(alerts.map(newsOf));
    return Response.json({ alerts: alerts.length }, { status: 202 });
  }
  return { name: "alertmanager", maxBodyMib: MAX_BODY_MIB, webhook };
}

/** `startsAt` cannot tell two failures apart: it can move back, and an alert can fire again with the same one. */
function newsOf(alert: Alert): News {
  const { status, fingerprint, labels, startsAt, endsAt = 0 } = alert;
  return {
    ...classifyAlert(alert),
    ...subjectOf(fingerprint),
    name: labels.alertname,
    state: status,
    since: startsAt,
    endedAt: endsAt > startsAt ? endsAt : undefined,
  };
}

function subjectOf(fingerprint: string): Pick<News, "subject" | "source"> {
  return { subject: `alert-${fingerprint}`, source: "alertmanager" };
}

/** Format 1 kept the alerts that were firing, and each one's message says whether the chat was told. */
export async function adoptAlerts(store: Store, incidents: Incidents): Promise<void> {
  const firing = new Collection<{ startsAt: number; episode: string }>(store, "alertmanager");
  for (const [fingerprint, { startsAt, episode }] of await firing.entries()) {
    const found = await store.lookup(`e_${hash(incidents.rules.notify, `alertmanager@${episode}`, "firing")}`);
    const {
      priority = "P2",
      text = "An alert is firing.",
      at = startsAt,
    } = found?.message.kind === "event" ? found.message : {};
    const isLost = found?.timeline.some(({ fate }) => fate === "expired" || fate === "failed");
    const news: News = {
      ...subjectOf(fingerprint),
      state: "firing",
      type: "alert.firing",
      priority,
      text,
      since: startsAt,
    };
    // A message that is gone was told long ago, at a tier that is no longer known. No repeat must count as worse.
    const told = { at: found ? at : Date.now(), causes: [news.type], reminders: 0 };
    await incidents.adopt(news.subject, {
      news: found ? news : { ...news, priority: "P1" },
      told: isLost ? undefined : told,
    });
    await firing.set(fingerprint, undefined);
  }
}

export function classifyAlert(alert: Alert): Pick<News, "type" | "priority" | "text"> {
  const { status, labels, annotations, generatorURL } = alert;
  const { alertname = "An alert", severity = "warning", ...others } = labels;
  const level = severity.toLowerCase();
  const fires = status === "firing";
  const lines = [
    fires ? `${alertname} is firing (${severity}).` : `${alertname} has resolved.`,
    Object.entries(others)
      .map(([name, value]) => `${name}=${value}`)
      .join(", "),
    annotations?.summary,
    ...(fires ? [annotations?.description, annotations?.runbook_url, generatorURL] : []),
  ];
  return {
    type: `alert.${status}`,
    priority: ROUTINE.includes(level) ? "P3" : fires && URGENT.includes(level) ? "P1" : "P2",
    text: clip(lines.filter(Boolean).join("\n"), TEXT_CHARS),
  };
}
