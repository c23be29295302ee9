/** Searches a chat's history by reading it, newest first. It needs no index, and other work goes on between pages. */
import { union } from "../../queue/authority/permit.ts";
import { outsideInContent } from "../../queue/authority/provenance.ts";
import type { Correction, HistoryEntry, Logs } from "../../queue/records.ts";
import type { Numbered, Store } from "../../store/store.ts";
import { nextLoopTick } from "../../util/time.ts";

/** A page has fewer entries while they are long, so that it takes about the same time to read. */
const PAGE = { first: 16, entries: 200, chars: 100_000 };

export interface Scan {
  store: Store;
  chatId: string;
  signal: AbortSignal;
  matches(text: string): boolean;
}

/** The entries that match as they now stand: with an edited message's latest words, and with no deleted message. */
export async function* scanHistory(scan: Scan, before?: number): AsyncGenerator<Numbered<HistoryEntry>> {
  const corrections = await latestCorrections(scan);
  for await (const page of pagesOf(scan, "history", before)) {
    for (const { seq, entry } of page) {
      if (entry.incidental) continue;
      const correction = corrections.get(entry.id);
      if (correction) yield { seq, entry: corrected(entry, correction) };
      else if (correction === undefined && scan.matches(entry.text)) yield { seq, entry };
    }
  }
}

/** By message id, however old. Null if the message is deleted or no longer matches, which spares the memory. */
async function latestCorrections(scan: Scan): Promise<Map<string, Correction | null>> {
  const latest = new Map<string, Correction | null>();
  for await (const page of pagesOf(scan, "corrections")) {
    for (const { entry } of page)
      if (!latest.has(entry.id)) latest.set(entry.id, !entry.deleted && scan.matches(entry.text) ? entry : null);
  }
  return latest;
}

/** An edit can add a file or a forward. */
function corrected(entry: HistoryEntry, { text, edited, said }: Correction): HistoryEntry {
  return { ...entry, text, edited, outside: entry.outside && union(entry.outside, said && outsideInContent(said)) };
}

async function* pagesOf<L extends "history" | "corrections">(
  { store, chatId, signal }: Scan,
  log: L,
  before?: number,
): AsyncGenerator<Numbered<Logs[L]>[]> {
  for (let limit = PAGE.first; ; ) {
    const page = await store.read(chatId, log, { before, limit, newest: true });
    for (const part of inParts(page.toReversed())) {
      yield part;
      await nextLoopTick();
      signal.throwIfAborted();
    }
    if (page.length < limit) return;
    before = page[0]?.seq;
    const chars = page.reduce((sum, { entry }) => sum + entry.text.length, 1);
    limit = Math.min(PAGE.entries, limit * 2, Math.ceil((limit * PAGE.chars) / chars));
  }
}

/** Splits a page that has turned out to hold very long entries. */
function* inParts<Row extends Numbered<{ text: string }>>(rows: Row[]): Generator<Row[]> {
  let [start, chars] = [0, 0];
  for (const [index, { entry }] of rows.entries()) {
    chars += entry.text.length;
    if (chars < PAGE.chars && index < rows.length - 1) continue;
    yield rows.slice(start, index + 1);
    [start, chars] = [index + 1, 0];
  }
}
