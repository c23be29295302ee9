import type { Summary } from "./state.ts";

const SUMMARY_LINES = 20;

export function merge(older: Summary | null, newer: Summary | null): Summary | null {
  if (!older || !newer) return older ?? newer;
  return { count: older.count + newer.count, lines: [...older.lines, ...newer.lines].slice(-SUMMARY_LINES) };
}

export function summarize(summary: Summary | null, line: string): Summary | null {
  return merge(summary, { count: 1, lines: [line] });
}

export function bullets({ count, lines }: Summary): string {
  const earlier = count > lines.length ? [`(${count - lines.length} earlier)`] : [];
  return [...earlier, ...lines].map((line) => `- ${line}`).join("\n");
}
