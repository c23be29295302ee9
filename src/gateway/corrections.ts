/** The logs are never rewritten, so their readers put each edit in place of the entry that it corrects. */
import type { Entries } from "../agent/view.ts";
import type { Correction, HistoryEntry, TranscriptEntry } from "../queue/records.ts";
import type { Numbered, Store } from "../store/store.ts";

const PAGE = 1000;
const DELETED: TranscriptEntry = { kind: "remark", text: "The person deleted a message here. Do not carry it on." };

/** Newest first. */
async function correctionsTo(
  store: Store,
  chatId: string,
  [first]: readonly Numbered<unknown>[],
): Promise<Numbered<Correction>[]> {
  const all: Numbered<Correction>[] = [];
  for (let after = first?.seq; after !== undefined; ) {
    const page = await store.read(chatId, "corrections", { after, limit: PAGE });
    all.push(...page);
    after = page.length === PAGE ? page.at(-1)?.seq : undefined;
  }
  return all.reverse();
}

export function shownCorrection({ id, text, edited, deleted }: Correction): Omit<HistoryEntry, "role" | "at"> {
  return { id, text, edited, deleted };
}

/** The entries as the API shows them, without what is kept only for `recall`. */
export async function correctHistory(
  store: Store,
  chatId: string,
  rows: Numbered<HistoryEntry>[],
): Promise<Numbered<HistoryEntry>[]> {
  const corrections = await correctionsTo(store, chatId, rows);
  return rows.map(({ seq, entry: { outside, incidental, ...entry } }) => {
    const latest = corrections.find((each) => each.entry.id === entry.id)?.entry;
    return { seq, entry: latest ? { ...entry, ...shownCorrection(latest) } : entry };
  });
}

/** A turn gives its id as `before`, so that what it is shown stays the same in each of its steps. */
export async function correctTranscript(
  store: Store,
  chatId: string,
  entries: Entries,
  before = Number.POSITIVE_INFINITY,
): Promise<Entries> {
  const corrections = (await correctionsTo(store, chatId, entries)).filter(({ seq }) => seq < before);
  if (corrections.length === 0) return entries;
  const retracted = entries.flatMap(({ entry }) => (entry.kind === "retraction" ? entry.of : []));
  const deeds = entries.filter(
    ({ seq, entry }) => ["calls", "answer"].includes(entry.kind) && !retracted.includes(seq),
  );
  return entries.map((numbered) => {
    const { seq, entry } = numbered;
    if (entry.kind !== "user") return numbered;
    const latest = corrections.find(({ entry: { id, at } }) => (entry.id ? id === entry.id : at === entry.at));
    if (!latest || latest.seq < seq) return numbered;
    const { said } = latest.entry;
    const wasActedOn = deeds.some((deed) => deed.seq > seq && deed.seq < latest.seq);
    return { seq, entry: said ? { ...said, at: entry.at, edited: wasActedOn ? "since" : entry.edited } : DELETED };
  });
}
