/** Parses a directive: `/queue` and its options, such as "/queue collect debounce:2s". */
import { clip, formatDuration, parseDuration } from "../util/text.ts";
import { DROPS, MAX_CAP, MAX_WINDOW_MS, MODES, modeNamed, type QueueOptions } from "./rules.ts";

export type Directive =
  /** `rest` is the message without the directive: empty when the directive stood alone. */
  | { type: "options"; options: Partial<QueueOptions>; reset: boolean; rest: string }
  | { type: "mistake"; problem: string };

const COMMAND = /(?<=^|\s)\/queue:?(?=\s|$)/i;
const WORD = /^\s+([a-z+-]+)[,.;]?(?=\s|$)/i;
const OPTION = /^\s+(debounce|debouncems|cap|drop)\s*[:=]\s*(\d[\d.]*\s*(?:ms|s|m)(?=\s|$)|\S*)/i;
const UNKNOWN_OPTION = /^[a-z]+[:=][^\s/]\S*(?=\s|$)/i;

export const QUEUE_USAGE = [
  `Modes: ${MODES.join(", ")}.`,
  `Options: debounce:2s (up to ${formatDuration(MAX_WINDOW_MS)}), cap:25 (1 to ${MAX_CAP}), drop:${DROPS.join("|")}.`,
  "/queue reset returns to the defaults.",
].join("\n");

/** Finds a directive anywhere in a message. A `/queue` in mid-sentence that no option follows is just text. */
export function parseDirective(text: string): Directive | undefined {
  const found = COMMAND.exec(text);
  if (!found) return undefined;
  const before = text.slice(0, found.index).trimEnd();
  let tail = text.slice(found.index + found[0].length);
  const options: Partial<QueueOptions> = {};
  let reset = false;

  for (;;) {
    const [option, key = "", value = ""] = OPTION.exec(tail) ?? [];
    const [word, name = ""] = WORD.exec(tail) ?? [];
    const wordAllowed = !reset && !options.mode;
    if (option) {
      const parsed = parseOption(key.toLowerCase(), value.toLowerCase().replace(/[,;]$/, ""));
      if (!parsed) return mistake(option);
      Object.assign(options, parsed);
    } else if (wordAllowed && modeNamed(name)) options.mode = modeNamed(name);
    else if (wordAllowed && /^(default|reset)$/i.test(name)) reset = true;
    else break;
    tail = tail.slice((option ?? word ?? "").length);
  }

  const after = tail.trim();
  const understood = reset || Object.keys(options).length > 0;
  if (!understood && before) return undefined;
  if (after && (!understood || UNKNOWN_OPTION.test(after) || modeNamed(after)))
    return mistake(after.split(/\s/, 1)[0] ?? "");
  return { type: "options", options, reset, rest: [before, after].filter(Boolean).join(" ") };
}

function parseOption(key: string, value: string): Partial<QueueOptions> | undefined {
  if (key === "drop") {
    const drop = DROPS.find((name) => name === value);
    return drop && { drop };
  }
  if (key === "cap") {
    const cap = /^\d+$/.test(value) ? Number(value) : 0;
    return cap >= 1 && cap <= MAX_CAP ? { cap } : undefined;
  }
  const debounceMs = parseDuration(value);
  return debounceMs !== undefined && debounceMs <= MAX_WINDOW_MS ? { debounceMs } : undefined;
}

function mistake(token: string): Directive {
  return { type: "mistake", problem: `/queue does not understand "${clip(token.trim(), 40)}".` };
}

export function describeOptions({ mode, debounceMs, cap, drop }: QueueOptions): string {
  return `${mode} debounce:${formatDuration(debounceMs)} cap:${cap} drop:${drop}`;
}
