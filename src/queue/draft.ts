/** A decision in the making: a private copy of the state, and the effects gathered so far. */
import type { Priority } from "./priority.ts";
import type { Decision, DecisionContext } from "./protocol.ts";
import type { Append, Fate, JournalDetail, LogName, Logs, Milestone } from "./records.ts";
import type { Bump, Item } from "./state.ts";

export interface Draft extends DecisionContext, Decision {}

interface Subject {
  id: string;
  at: number;
  priority: Priority;
  trace?: string;
}

export function nextSeq({ state }: Draft): number {
  return ++state.seq;
}

export function append<L extends LogName>(draft: Draft, log: L, entry: Logs[L]): number {
  const seq = nextSeq(draft);
  draft.effects.push({ type: "append", ...({ log, seq, entry } as Append) });
  return seq;
}

function addEntries(
  draft: Draft,
  subjects: readonly Subject[],
  what: Milestone | Fate,
  detail: JournalDetail & { fate?: Fate },
): void {
  for (const { id, at, priority, trace } of subjects) {
    const waitMs = Math.max(0, draft.now - at);
    draft.effects.push({
      type: "journal",
      trace,
      entry: { type: `message.${what}`, messageId: id, at: draft.now, priority, waitMs, ...detail },
    });
  }
}

export function journal(
  draft: Draft,
  subjects: readonly Subject[],
  milestone: Milestone,
  detail: JournalDetail = {},
): void {
  addEntries(draft, subjects, milestone, detail);
}

/** Gives messages their fate. The caller has taken them out of the state. */
export function settle(draft: Draft, subjects: readonly Subject[], fate: Fate, detail: JournalDetail = {}): void {
  addEntries(draft, subjects, fate, { ...detail, fate });
}

/** Takes items out of the inbox, and returns them. */
export function take<T extends Item>({ state }: Draft, items: T[]): T[] {
  const taken = new Set<Item>(items);
  state.inbox = state.inbox.filter((item) => !taken.has(item));
  return items;
}

export function putBack({ state }: Draft, items: readonly Item[]): void {
  state.inbox = [...state.inbox, ...items].sort((a, b) => a.seq - b.seq);
}

/** Voids the current run's ticket. The commit that carries this also aborts whatever the run is doing. */
export function bump({ state }: Draft, why: Bump): void {
  state.generation += 1;
  state.bump = why;
  state.run = null;
}
