/** What a check, Alertmanager or any other source tells the incidents. */
import type { Actor } from "../queue/authority/permit.ts";
import type { EventPriority } from "../queue/priority.ts";

export interface Wording {
  type: string;
  text: string;
}

/** One step of the escalation: this long after the alert, that chat is told too. */
export interface Escalation {
  afterMs: number;
  chatId: string;
}

/** The state of one subject, as its source sees it now. Saying the same again does no harm. */
export interface News extends Wording {
  /** A check's id, or whatever another source calls the thing. */
  subject: string;
  /** What people call it, if the subject is hard to type. Several subjects may share one. */
  name?: string;
  state: "firing" | "resolved";
  priority: EventPriority;
  source: string;
  /** By default `notify`. */
  chatId?: string;
  /** `direct` skips the model, and `agent` lets it keep a P2 to itself. By default it may word, but not withhold. */
  deliver?: "agent" | "direct";
  /** The kind of failure, by default `type`. A new kind is told even though the chat knows that the subject fails. */
  cause?: string;
  /** When the failure began, if that was before this news. */
  since?: number;
  /** Counts a subject's news, where it can arrive out of order. News with a lower number than the last is ignored. */
  order?: number;
  /** For a chat that already knows of the failure. A source that gives these gets reminders at any priority. */
  updates?: { changed: Wording; reminder: Wording };
  /** When the failure ended. If that was before the present one began, the news is about an earlier failure. */
  endedAt?: number;
  actor?: Actor;
  /** In place of `incidents.escalate`. */
  escalate?: Escalation[];
}

/** What a release before incidents knew of a subject. */
export interface Earlier {
  /** Null if there is only a mute. */
  news: News | null;
  /** Set if the chat's last word on it is that it fails. */
  told?: { at: number; causes: string[]; reminders: number };
  mutedUntil?: number;
}
