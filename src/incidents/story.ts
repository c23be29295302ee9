/** What happened to a subject, from each first failure to its recovery. Pure. */
import { preview } from "../util/text.ts";
import { DAY } from "../util/units.ts";

export const KEPT_DAYS = 30;
const MAX_HAPPENINGS = 100;

export const HAPPENINGS = [
  "failed",
  "changed",
  "told",
  "undelivered",
  "escalated",
  "acknowledged",
  "muted",
  "unmuted",
  "looked_into",
  "approved",
  "recovered",
] as const;

export interface Happening {
  at: number;
  what: (typeof HAPPENINGS)[number];
  detail?: string;
  /** The person who did it. */
  by?: string;
  chatId?: string;
  /** `usher why` has more on it. */
  messageId?: string;
}

/** Adds to the story. Earlier failures make room first, whole; in one long failure, the middle does. */
export function tellStory<T extends { story: Happening[] }>(holder: T, happening: Happening): T {
  const { at, detail } = happening;
  const failures = splitStory([...holder.story, { ...happening, ...(detail && { detail: preview(detail) }) }]);
  const isOld = (failure: Happening[] = []): boolean => (failure.at(-1)?.at ?? 0) < at - KEPT_DAYS * DAY;
  while (failures.length > 1 && (failures.flat().length > MAX_HAPPENINGS || isOld(failures[0]))) failures.shift();
  holder.story = failures.flat();
  if (holder.story.length > MAX_HAPPENINGS) holder.story.splice(MAX_HAPPENINGS / 2, 1);
  return holder;
}

/** One list for each failure, oldest first. */
export function splitStory(story: readonly Happening[]): Happening[][] {
  const failures: Happening[][] = [];
  for (const happening of story) {
    if (happening.what === "failed" || failures.length === 0) failures.push([]);
    failures.at(-1)?.push(happening);
  }
  return failures;
}
