/** One subject's record, and what news and people do to it. Pure: no I/O and no clock. */
import type { EventPriority } from "../queue/priority.ts";
import type { EventMessage } from "../queue/records.ts";
import { DAY, HOUR, MINUTE } from "../util/units.ts";
import type { Escalation, News } from "./news.ts";
import { type Happening, tellStory } from "./story.ts";

/** The wait before each reminder, counted from the previous alert. After these, reminders are daily. */
const FIRST_REMINDERS_MS = [HOUR, 4 * HOUR];
/** A result that comes a moment short of the hour must not put the reminder off by a whole heartbeat. */
const REMINDER_SLACK_MS = 30_000;
/** Limits the alerts from a subject that fails with a new cause every time. */
const CAUSES_PER_FAILURE = 5;
/** A failure that comes back later than this is a new one, even to a chat that never heard of the recovery. */
const RELAPSE_MS = 5 * MINUTE;
/** A mute always ends, so that nothing stays silent because someone forgot it. */
export const LONGEST_MUTE_MS = 30 * DAY;

export interface IncidentRules {
  notify: string;
  escalate: readonly Escalation[];
  /** The tier of an event of this type, which `routing.rules` may change. */
  classify(type: string, asked: EventPriority): EventPriority;
  /** When the quiet hours end, if it is quiet now. */
  quietUntil(now: number): number | undefined;
}

/** A word about a subject: its state, and for a failure, which `revision` of it. */
export interface Word {
  state: News["state"];
  revision: number;
}

/** What one chat knows of a subject. */
export interface Listener {
  /** Its last word, set on delivery. `silent`: the agent kept it to itself. `unsure`: it may not have arrived. */
  told?: Word & { silent?: boolean; unsure?: boolean };
  /** The one message that is on its way. It is stored here before it is admitted, and until its fate is known. */
  sending?: Word & { message: EventMessage; escalates?: boolean; ignoresQuiet?: boolean };
  /** Why a step of the escalation has come to this chat, until it has been told. */
  escalated?: string;
  unreachable?: boolean;
  /** Messages in a row that did not arrive, and when to try again. */
  retry?: { count: number; at: number };
}

/** The present failure, or the last one. */
interface Failure {
  since: number;
  /** The escalation counts from here. */
  alertedAt: number;
  /** How many of its steps have been taken. */
  steps: number;
  worst: EventPriority;
  causes: string[];
  /** What the latest revision was, and when. */
  update?: "changed" | "reminder";
  updatedAt: number;
  reminders: number;
  recoveredAt?: number;
  acknowledged?: { by: string; at: number };
}

export interface Incident {
  subject: string;
  /** What is true. Null if the subject has only been muted. */
  news: News | null;
  failure: Failure | null;
  /** Raised when there is more to say to a chat that already knows of the failure. */
  revision: number;
  mutedUntil: number;
  listeners: Record<string, Listener>;
  /** The id that the sender of `news` was given. The first message about it takes that id. */
  acceptedId?: string;
  /** Messages' ids are made from these, so no two share one. */
  createdAt: number;
  messages: number;
  /** The day on which it was last heard of. Whole days, so that most repeats write nothing. */
  day: number;
  story: Happening[];
}

export function newIncident(subject: string, now: number): Incident {
  const empty = { news: null, failure: null, revision: 0, mutedUntil: 0, listeners: {}, messages: 0, story: [] };
  return { subject, ...empty, createdAt: now, day: Math.floor(now / DAY) };
}

export function isFiring(incident: Incident): incident is Incident & { news: News; failure: Failure } {
  return incident.news?.state === "firing" && incident.failure !== null;
}

export function homeOf({ news }: Incident, rules: IncidentRules): string {
  return news?.chatId ?? rules.notify;
}

/** Whether the chat's last word is that the subject fails. */
export function knowsOfFailure({ told }: Listener = {}): boolean {
  return told?.state === "firing" && !told.silent;
}

export function applyNews(before: Incident, news: News, now: number, rules: IncidentRules): Incident {
  const incident = { ...structuredClone(before), day: Math.floor(now / DAY) };
  if ((news.order ?? 0) < (before.news?.order ?? 0) && news.source === before.news?.source) return before;
  if (news.state === "resolved") {
    if (!isFiring(before) || (news.endedAt ?? Number.POSITIVE_INFINITY) < (before.news.since ?? 0)) return before;
    incident.news = news;
    incident.failure = { ...before.failure, recoveredAt: now };
    callOffEscalation(incident);
    return tellStory(incident, { at: now, what: "recovered", detail: news.text });
  }

  incident.news = news;
  if (!isFiring(before)) {
    tellStory(incident, { at: Math.min(news.since ?? now, now), what: "failed", detail: news.text });
    // To a chat that never heard of the recovery, this is still the failure that it knows of and may have taken on.
    const home = incident.listeners[homeOf(incident, rules)];
    const isRelapse = now - (incident.failure?.recoveredAt ?? 0) < RELAPSE_MS;
    if (!isRelapse || !(knowsOfFailure(home) || home?.sending?.state === "firing")) {
      const wasWarning = incident.failure?.worst !== "P1";
      startFailure(incident, news, now, rules);
      if (wasWarning && incident.failure?.worst === "P1") incident.revision += 1;
      return incident;
    }
  }
  return isFiring(incident) ? revise(incident, incident.news, incident.failure, now, rules) : incident;
}

/** Begins the follow-up afresh: nobody has acknowledged this failure, and no step has been taken. */
export function startFailure(incident: Incident, news: News, now: number, rules: IncidentRules): Incident {
  const worst = rules.classify(news.type, news.priority);
  const since = Math.min(news.since ?? now, now);
  // A reminder of the last failure that was never sent would read as a second alert.
  for (const { told } of Object.values(incident.listeners))
    if (told && incident.failure?.update === "reminder") told.revision = incident.revision;
  incident.failure = { since, alertedAt: now, steps: 0, worst, causes: [causeOf(news)], updatedAt: now, reminders: 0 };
  callOffEscalation(incident);
  for (const [chatId, { told, sending }] of Object.entries(incident.listeners))
    if (told?.state === "resolved" && !told.unsure && !sending) delete incident.listeners[chatId];
  return incident;
}

/** Reminders wait for the source to say again that the subject fails, so none is sent on old knowledge. */
function revise(incident: Incident, news: News, failure: Failure, now: number, rules: IncidentRules): Incident {
  const priority = rules.classify(news.type, news.priority);
  const isWorse = priority < failure.worst;
  const isNewCause = !failure.causes.includes(causeOf(news)) && failure.causes.length < CAUSES_PER_FAILURE;
  const reminds = !failure.acknowledged && incident.mutedUntil <= now && (news.updates || priority === "P1");
  failure.updatedAt = Math.min(failure.updatedAt, now);
  const remindAt = failure.updatedAt + (FIRST_REMINDERS_MS[failure.reminders] ?? DAY) - REMINDER_SLACK_MS;

  if (isWorse || isNewCause) {
    if (isNewCause) failure.causes.push(causeOf(news));
    // Whoever acknowledged a warning has not taken on an emergency.
    if (isWorse) Object.assign(failure, { worst: priority, alertedAt: now, steps: 0, acknowledged: undefined });
    failure.update = "changed";
    tellStory(incident, { at: now, what: "changed", detail: news.text });
  } else if (reminds && now >= remindAt) {
    // A change that some chat has yet to hear of must not turn into a mere reminder, which acknowledging would drop.
    const isTold = Object.values(incident.listeners).every(({ told }) => !told || told.revision === incident.revision);
    if (isTold) failure.update = "reminder";
    failure.reminders += 1;
  } else return incident;
  failure.updatedAt = now;
  incident.revision += 1;
  return incident;
}

function causeOf({ cause, type }: News): string {
  return cause ?? type;
}

function callOffEscalation({ listeners }: Incident): void {
  for (const listener of Object.values(listeners)) delete listener.escalated;
}

/** Who did it, and with which message, unless it was done through the API. */
export type Deed = { by: string } & Pick<Happening, "chatId" | "messageId">;

export function acknowledge(before: Incident, deed: Deed, now: number): Incident {
  const incident = structuredClone(before);
  if (!isFiring(incident) || incident.failure.acknowledged) return before;
  incident.failure.acknowledged = { by: deed.by, at: now };
  callOffEscalation(incident);
  return tellStory(incident, { at: now, what: "acknowledged", ...deed });
}

/** The escalation counts from the end of a mute. */
export function mute(before: Incident, ms: number, deed: Deed, now: number): Incident {
  const incident = { ...structuredClone(before), day: Math.floor((now + ms) / DAY) };
  if (ms > 0 || before.mutedUntil > now) incident.mutedUntil = now + ms;
  return isFiring(incident) ? tellStory(incident, { at: now, what: ms > 0 ? "muted" : "unmuted", ...deed }) : incident;
}

/**
 * The record without what an erased chat was sent or said. An event's words go too, if it was for that chat, and so
 * does the record unless another chat waits for the recovery. A check's words are the gateway's own.
 */
export function withoutChat(before: Incident, chatId: string, rules: IncidentRules): Incident | undefined {
  const incident = structuredClone(before);
  loseTrack(incident.listeners[chatId]);
  incident.story = incident.story.filter((happening) => happening.chatId !== chatId);
  if (!incident.news || incident.news.source === "check" || homeOf(incident, rules) !== chatId) return incident;

  // What is on its way to other chats has the event's words in it.
  for (const other of Object.values(incident.listeners)) loseTrack(other);
  const waits = Object.entries(incident.listeners).find(([id, other]) => id !== chatId && knowsOfFailure(other));
  if (!waits) return undefined;
  delete incident.listeners[chatId];
  const news = { ...incident.news, chatId: waits[0], text: `${incident.subject} is ${incident.news.state}.` };
  return { ...incident, news, story: incident.story.map(({ detail: _, ...happening }) => happening) };
}

/** Forgets the message that is on its way. It may arrive or not, so the truth will be said again. */
function loseTrack(listener: Listener | undefined): void {
  if (!listener?.sending) return;
  listener.told = { state: listener.sending.state, revision: listener.sending.revision, unsure: true };
  delete listener.sending;
}
