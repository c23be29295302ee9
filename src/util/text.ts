const PREVIEW_CHARS = 120;

/** Cuts to at most `max` UTF-16 units, never inside a surrogate pair. */
export function clip(text: string, max: number): string {
  if (text.length <= max) return text;
  return `${text.slice(0, max - 1).replace(/[\ud800-\udbff]$/, "")}…`;
}

export function preview(text: string): string {
  const start = text.trimStart().slice(0, PREVIEW_CHARS * 4);
  return clip(start.replace(/\s+/g, " ").trimEnd(), PREVIEW_CHARS);
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** Reads `2s`, `2000ms`, `1.5h` and the like. A bare number is milliseconds. */
export function parseDuration(text: string): number | undefined {
  const [, amount, unit = "ms"] = /^(\d+(?:\.\d+)?)\s*(ms|s|m|h|d)?$/.exec(text.trim().toLowerCase()) ?? [];
  return amount === undefined ? undefined : Math.round(Number(amount) * (UNIT_MS[unit] ?? 1));
}

/** Rounds to the largest unit that leaves a readable number: `1.5s`, `12m`, `3h`. */
export function formatDuration(ms: number): string {
  const [unit, size] = Object.entries(UNIT_MS).findLast(([, size]) => size <= ms) ?? ["ms", 1];
  return `${Math.round((ms / size) * 10) / 10}${unit}`;
}

/** Like `clip`, but says how much is missing. */
export function shorten(text: string, max: number): string {
  if (text.length <= max) return text;
  const kept = text.slice(0, max).replace(/[\ud800-\udbff]$/, "");
  return `${kept}\n[${text.length - kept.length} more characters were cut]`;
}

/** Marks data from outside for a model. It is JSON, so that nothing in the data can pass for the closing tag. */
export function untrusted(data: unknown): string {
  return `<untrusted>${JSON.stringify(data).replaceAll("<", "\\u003c")}</untrusted>`;
}

/** Those of the texts that are not empty, with a blank line between them. */
export function paragraphs(...texts: (string | false | null | undefined)[]): string {
  return texts.filter(Boolean).join("\n\n");
}

/** As JSON, with the characters spelt out that would hide or reorder what a person is shown. */
export function quoted(value: unknown): string {
  return JSON.stringify(value, null, 2).replace(
    /[\p{Cf}\p{Zl}\p{Zp}]/gu,
    (char) => `\\u{${char.codePointAt(0)?.toString(16)}}`,
  );
}
