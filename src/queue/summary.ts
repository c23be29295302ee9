import { type Outside, union } from "./authority/permit.ts";
import type { Summaries, Summary } from "./state.ts";

const SUMMARY_LINES = 20;

export function summaryOf(line: string, outside?: Outside[]): Summary {
  return { count: 1, lines: [line], ...(outside?.length && { outside }) };
}

export function merge(older: Summary | undefined, newer: Summary | undefined): Summary | undefined {
  if (!older || !newer) return older ?? newer;
  const outside = union(older.outside, newer.outside);
  const lines = [...older.lines, ...newer.lines].slice(-SUMMARY_LINES);
  return { count: older.count + newer.count, lines, ...(outside.length > 0 && { outside }) };
}

export function addSummary(summaries: Summaries, kind: keyof Summaries, more: Summary | undefined): void {
  if (more) summaries[kind] = merge(summaries[kind], more);
}

/** Removes a summary, and returns it. */
export function takeSummary(summaries: Summaries, kind: keyof Summaries): Summary | undefined {
  const summary = summaries[kind];
  delete summaries[kind];
  return summary;
}

export function bullets({ count, lines }: Summary): string {
  const earlier = count > lines.length ? [`(${count - lines.length} earlier)`] : [];
  return [...earlier, ...lines].map((line) => `- ${line}`).join("\n");
}
