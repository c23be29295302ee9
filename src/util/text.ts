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

/** The source of a regular expression that matches this very text. */
export function literally(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** From the smallest up. The first name is the one that is printed. */
const UNITS = [
  { ms: 1, names: ["ms", "msec", "msecs", "millisecond", "milliseconds"] },
  { ms: 1000, names: ["s", "sec", "secs", "second", "seconds"] },
  { ms: 60_000, names: ["m", "min", "mins", "minute", "minutes"] },
  { ms: 3_600_000, names: ["h", "hr", "hrs", "hour", "hours"] },
  { ms: 86_400_000, names: ["d", "day", "days"] },
  { ms: 604_800_000, names: ["w", "week", "weeks"] },
] as const;
const [MILLISECONDS, SECONDS, MINUTES, HOURS, DAYS] = UNITS;

/** Reads `2s`, `1.5h`, `1h30m`, `5 minutes` and the like. A bare number is milliseconds. */
export function parseDuration(text: string): number | undefined {
  const written = text.trim().toLowerCase();
  if (/^\d+(\.\d+)?$/.test(written)) return Math.round(Number(written));
  const parts = [...written.matchAll(/(\d+(?:\.\d+)?)\s*([a-z]+)\s*/gy)];
  if (parts.length === 0 || parts.map(([part]) => part).join("") !== written) return undefined;
  let total = 0;
  for (const [, amount, name] of parts) {
    const unit = UNITS.find(({ names }) => names.some((each) => each === name));
    if (!unit) return undefined;
    total += Number(amount) * unit.ms;
  }
  return Math.round(total);
}

/** A time that someone chose comes out whole: `90s`, `25h`. A measured one is rounded: `1.5s`, `12.3m`. */
export function formatDuration(ms: number): string {
  const fitting = [DAYS, HOURS, MINUTES, SECONDS].filter((unit) => unit.ms <= ms);
  const whole = fitting.find((unit) => ms % unit.ms === 0 && ms / unit.ms < 1000);
  // "1d" would hide whether a daily job is late.
  const unit = whole ?? fitting.find((each) => each !== DAYS || ms >= 2 * DAYS.ms) ?? MILLISECONDS;
  return `${Math.round((ms / unit.ms) * 10) / 10}${unit.names[0]}`;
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
