/** Reads the journal: a stretch of it as it grows, or what matches a search. */
import type { JournalLine, MessageReport } from "server/operator/journal";
import { api, at, now } from "../shared/api.ts";
import { usePoll } from "../shared/poll.ts";

const ENTRIES_KEPT = 2000;
/** Several processes can commit entries out of order, so each read goes over the end of the last one again. */
const OVERLAP_MS = 5000;
const BUSY_MS = 500;
const IDLE_MS = 3000;
export const MESSAGES_FOUND = 25;

type Found = { entries: JournalLine[] };

/** The newest entries from `from` on, of one chat or of all. */
export function useJournal(from: number, chatId?: string): JournalLine[] | undefined {
  async function readOn(lines: JournalLine[] = []): Promise<JournalLine[]> {
    const since = Math.max(from, (lines.at(-1)?.at ?? 0) - OVERLAP_MS);
    const route = chatId
      ? at`GET v1/journal?since=${since}&limit=${ENTRIES_KEPT}&chatId=${chatId}`
      : at`GET v1/journal?since=${since}&limit=${ENTRIES_KEPT}`;
    const { entries } = await api<Found>(route);
    return [...lines.filter((line) => line.at < since), ...entries].slice(-ENTRIES_KEPT);
  }
  const isBusy = (lines: JournalLine[]): boolean => now() - (lines.at(-1)?.at ?? 0) < OVERLAP_MS;
  return usePoll(readOn, (lines) => (isBusy(lines) ? BUSY_MS : IDLE_MS), `${from} ${chatId}`).data;
}

/** The whole timelines of the newest messages that match: an entry that matches by itself does not tell the fate. */
export async function searchJournal(from: number, q: string): Promise<JournalLine[]> {
  const { entries } = await api<Found>(at`GET v1/journal?since=${from}&q=${q}&limit=500`);
  const matches = [...new Map(entries.map((line) => [line.messageId, line])).values()].slice(-MESSAGES_FOUND);
  const timelines = matches.map(async ({ messageId, chatId, text }) => {
    const { timeline } = await api<MessageReport>(at`GET v1/messages/${messageId}`);
    return timeline.map((entry) => ({ ...entry, messageId, chatId, text }));
  });
  return (await Promise.all(timelines)).flat();
}
