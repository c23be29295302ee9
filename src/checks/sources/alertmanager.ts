import { randomUUID } from "node:crypto";
import { z } from "zod";
import type { Webhook } from "../../channels/channel.ts";
import type { Intake } from "../../gateway/admission/intake.ts";
import { Collection } from "../../store/collection.ts";
import { staleRemover } from "../../store/stale.ts";
import type { Store } from "../../store/store.ts";
import type { Logger } from "../../telemetry/log.ts";
import { type EventInput, labelSchema } from "../../util/schemas.ts";
import { sameSecret } from "../../util/secrets.ts";
import { clip } from "../../util/text.ts";
import { DAY } from "../../util/units.ts";
import { errorResponse, parseInput, readJson } from "../../util/wire.ts";

/** A group can hold thousands of alerts, and Alertmanager does not retry a 413. */
const MAX_BODY_MIB = 16;
const TEXT_CHARS = 2000;
/** An alert that is neither resolved nor repeated for this many days is forgotten. */
const FORGOTTEN_AFTER_DAYS = 30;
const URGENT = ["critical", "page", "error"];
const ROUTINE = ["info", "none"];

const strings = z.record(z.string(), z.string());

const alert = z.object({
  status: z.enum(["firing", "resolved"]),
  fingerprint: labelSchema,
  startsAt: z.iso.datetime({ offset: true }).transform(Date.parse),
  labels: strings,
  annotations: strings.nullish(),
  generatorURL: z.string().optional(),
});

type Alert = z.output<typeof alert>;

interface Firing {
  startsAt: number;
  episode: string;
  /** When it was last sent, in whole days, so that most repeats write nothing. */
  day?: number;
}

const today = (): number => Math.floor(Date.now() / DAY);

const notification = z.object({ alerts: z.array(alert) });

/**
 * Alertmanager sends a whole group again whenever any of it changes, and on every repeat interval. Each alert is
 * admitted once as it fires and once as it resolves.
 */
export function alertmanagerWebhook(
  { intake, store, log }: { intake: Intake; store: Store; log: Logger },
  token: string,
): Webhook {
  /** By fingerprint. Each episode has a random id, since an alert may resolve and fire again with the same start. */
  const firing = new Collection<Firing>(store, "alertmanager");
  const isStale = ({ startsAt, day = startsAt / DAY }: Firing): boolean => today() - day > FORGOTTEN_AFTER_DAYS;
  const removeStale = staleRemover(firing, isStale, log);

  async function receive(alert: Alert): Promise<void> {
    const { status, fingerprint, startsAt } = alert;
    const known = await firing.update(fingerprint, (known) => {
      if (status !== "firing") return known;
      return { ...(known && known.startsAt >= startsAt ? known : { startsAt, episode: randomUUID() }), day: today() };
    });
    // Ignore the end of an alert that we never saw fire, and anything about an earlier episode.
    if (!known || known.startsAt > startsAt) return;
    await intake.event({ ...classifyAlert(alert), source: `alertmanager@${known.episode}`, id: status });
    if (status === "firing") return;
    await firing.update(fingerprint, (current) => (current?.episode === known.episode ? undefined : current));
  }

  async function webhook(request: Request): Promise<Response> {
    if (!sameSecret(/^Bearer +(\S+)$/i.exec(request.headers.get("authorization") ?? "")?.[1], token)) {
      return errorResponse(401, "unauthorized", "Send ALERTMANAGER_TOKEN, or else the API's token, as a bearer token.");
    }
    const { alerts } = parseInput(notification, await readJson(request));
    for (const one of alerts) await receive(one);
    removeStale();
    return Response.json({ alerts: alerts.length }, { status: 202 });
  }
  return { name: "alertmanager", maxBodyMib: MAX_BODY_MIB, webhook };
}

export function classifyAlert(alert: Alert): Pick<EventInput, "type" | "priority" | "text"> {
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
