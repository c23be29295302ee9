/** Fits a chat's notices into a budget of their own: the newest in full, older ones cut short, and the rest counted. */
import { plural } from "../../util/text.ts";
import { CHARS_PER_TOKEN, estimateMessage } from "../models/context/tokens.ts";
import { type Message, remark } from "../models/request.ts";
import type { Entries } from "../view.ts";

/** The most notices that a turn reads. A chat that has so many is summarized. */
export const MAX_NOTICES = 400;
/** Of the budget. What is left over is for the line that counts the rest. */
const SHARES = { full: 0.7, short: 0.2 };
const SHORT_CHARS = 150;

type Entry = Entries[number];
type Write = (notice: Entry, max: number) => Message | undefined;

interface Written {
  seq: number;
  message: Message | undefined;
  tokens: number;
}

/** A notice is whatever the chat was sent unasked: an event in its own words, or the agent's report of one. */
export function isNotice({ entry }: Entry): boolean {
  return entry.kind === "report";
}

/** The messages are by `seq`, and take `tokens` in all. `write` cuts a notice to `max` characters. */
export function writeNotices(
  notices: Entries,
  write: Write,
  budget: number,
): { messages: Map<number, Message | undefined>; tokens: number } {
  const writeWithin = (notice: Entry, tokens: number): Written => {
    for (let max = Math.floor((tokens * CHARS_PER_TOKEN) / 2); ; max = Math.floor(max / 2)) {
      const written = measure(notice, write(notice, Math.max(max, SHORT_CHARS)));
      if (written.tokens <= tokens || max <= SHORT_CHARS) return written;
    }
  };
  const full = newestWithin(
    notices.map((notice) => writeWithin(notice, budget * SHARES.full)),
    budget * SHARES.full,
  );
  const older = notices.slice(0, notices.length - full.length);
  const short = newestWithin(
    older.map((notice) => measure(notice, write(notice, SHORT_CHARS))),
    budget * SHARES.short,
  );

  const shown = [...short, ...full];
  const count = older.length - short.length;
  const lastLeftOut = older[count - 1];
  if (lastLeftOut) {
    const amount = `${notices.length >= MAX_NOTICES ? "at least " : ""}${plural(count, "older notice")}`;
    const line = measure(lastLeftOut, remark(`Not shown: ${amount}.`));
    if (tokensOf(shown) + line.tokens <= budget) shown.push(line);
  }
  return { messages: new Map(shown.map(({ seq, message }) => [seq, message])), tokens: tokensOf(shown) };
}

function measure({ seq }: Entry, message: Message | undefined): Written {
  return { seq, message, tokens: message ? estimateMessage(message) : 0 };
}

function tokensOf(written: Written[]): number {
  return written.reduce((sum, { tokens }) => sum + tokens, 0);
}

/**
 * The newest that fit. It takes them in the order they came, and frees half the budget whenever it is full.
 * So most new notices leave the earlier ones as they were, and the provider's cache still holds.
 */
function newestWithin(all: Written[], budget: number): Written[] {
  const kept: Written[] = [];
  let tokens = 0;
  for (const written of all) {
    kept.push(written);
    tokens += written.tokens;
    if (tokens <= budget) continue;
    while (kept.length > 1 && tokens > budget / 2) tokens -= kept.shift()?.tokens ?? 0;
  }
  return tokens <= budget ? kept : [];
}
