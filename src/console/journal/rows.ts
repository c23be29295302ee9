/** Turns journal entries into what the timeline draws. Nothing here touches the page. */
import type { JournalLine } from "server/operator/journal";
import type { Fate } from "server/queue/journal";
import type { Priority } from "server/queue/priority";

/** A longer stretch in which nothing happens and no turn runs is folded, to the width of `FOLDED_MS`. */
const FOLD_AFTER_MS = 4000;
const FOLDED_MS = 1500;
/** Keeps a first, short bar from filling the whole width. */
const NARROWEST_MS = 8000;

export interface Span {
  kind: "wait" | "turn";
  from: number;
  to: number;
  /** Equal in the spans of messages that shared a turn. */
  turn?: string;
  cut?: { how: "superseded" | "preempted"; by: string | undefined };
}

/** One message, or a run of noise that went the same way. */
export interface Row {
  id: string;
  count: number;
  chatId: string;
  priority: Priority;
  text: string;
  from: number;
  to: number;
  spans: Span[];
  fate: Fate | undefined;
  /** The turn that it was coalesced into. */
  joined: string | undefined;
}

export interface Scale {
  from: number;
  to: number;
  /** Where a time lies, from 0 to 1. It must be one of the times in the rows. */
  place(at: number): number;
  folds: { from: number; to: number }[];
}

export function rowsOf(lines: JournalLine[], now: number): Row[] {
  const byMessage = new Map<string, Row>();
  for (const line of lines) {
    const row = byMessage.get(line.messageId) ?? newRow(line);
    byMessage.set(line.messageId, row);
    if (!row.fate) advance(row, line);
  }
  const rows: Row[] = [];
  for (const row of [...byMessage.values()].sort((a, b) => a.from - b.from)) {
    if (!row.fate) extend(row, now);
    const last = rows.at(-1);
    if (last && isSameNoise(last, row)) {
      last.count += 1;
      extend(last, row.to);
    } else rows.push(row);
  }
  return rows;
}

function newRow({ messageId: id, chatId, priority, text, at, waitMs }: JournalLine): Row {
  const from = at - waitMs;
  const spans: Span[] = [{ kind: "wait", from, to: from }];
  return { id, count: 1, chatId, priority, text, from, to: from, spans, fate: undefined, joined: undefined };
}

function extend(row: Row, to: number): void {
  row.to = Math.max(row.to, to);
  const span = row.spans.at(-1);
  if (span) span.to = row.to;
}

function advance(row: Row, { type, at, by, fate, priority, turn: number }: JournalLine): void {
  extend(row, at);
  row.priority = priority;
  row.fate = fate;
  const current = row.spans.at(-1);
  const turn = number === undefined ? undefined : `${row.chatId} ${number}`;
  const begin = (kind: Span["kind"]): void => void row.spans.push({ kind, from: row.to, to: row.to, turn });
  switch (type) {
    case "message.started":
    case "message.resumed":
    case "message.steered":
    case "message.approved":
    case "message.denied":
      if (current?.kind !== "turn" || current.turn !== turn) begin("turn");
      break;
    case "message.superseded":
    case "message.preempted":
      if (current) current.cut = { how: type === "message.superseded" ? "superseded" : "preempted", by };
      begin("wait");
      break;
    case "message.approval_asked":
      begin("wait");
      break;
    case "message.coalesced":
      row.joined = turn;
  }
}

function isSameNoise(a: Row, b: Row): boolean {
  const isNoise = a.priority === "P3" && b.priority === "P3";
  return isNoise && a.chatId === b.chatId && a.fate === b.fate && a.joined === b.joined;
}

export function scaleOf(rows: Row[]): Scale {
  const spans = rows.flatMap((row) => row.spans);
  const times = [...new Set(spans.flatMap(({ from, to }) => [from, to]))].sort((a, b) => a - b);
  const offsets = new Map<number, number>();
  const folds: Scale["folds"] = [];
  let width = 0;
  for (const [index, to] of times.entries()) {
    const from = times[index - 1] ?? to;
    const atWork = spans.some((span) => span.kind === "turn" && span.from <= from && to <= span.to);
    const folded = to - from > FOLD_AFTER_MS && !atWork;
    if (folded) folds.push({ from, to });
    width += folded ? FOLDED_MS : to - from;
    offsets.set(to, width);
  }
  const spare = Math.max(0, NARROWEST_MS - width);
  const place = (at: number): number => (offsets.get(at) ?? 0) / (width + spare);
  return { from: times[0] ?? 0, to: (times.at(-1) ?? 0) + spare, place, folds };
}
