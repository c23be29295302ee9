/** Parses a directive: `/queue` and its options, such as "/queue collect debounce:2s". */
import { clip, formatDuration, parseDuration } from "../../util/text.ts";
import { DROPS, MAX_CAP, MAX_WINDOW_MS, MODES, modeNamed, type QueueOptions } from "../rules.ts";

export type Directive =
  /** `rest` is the message without the directive: empty when the directive stood alone. */
  | { type: "options"; options: Partial<QueueOptions>; reset: boolean; rest: string }
  | { type: "mistake"; problem: string };

const COMMAND = /(?<=^|\s)\/queue:?(?=\s|$)/gi;
const WORD = /^\s+([a-z+-]+)[,.;]?(?=\s|$)/i;
const OPTION = /^\s+(debounce|debouncems|cap|drop)\s*[:=]\s*(\d[\d.]*\s*(?:ms|s|m)(?=\s|$)|\S*)/i;
const UNKNOWN_OPTION = /^[a-z]+[:=][^\s/]\S*(?=\s|$)/i;

/** Code blocks, inline code, quotations, and lines that are quoted or indented as code. */
const QUOTED = /```.*?(?:```|$)|~~~.*?~~~|`[^`]*`|"[^"]*"|“[^“”]*”|(?<=^|\n)>[^\n]*|\n(?: {4}|\t)[^\n]*/gs;
/** The end of a text that makes the command part of its sentence: "tell me about /queue collect". */
const LEADS_TO_COMMAND =
  /(?::|\b(?:about|of|with|without|to|from|than|like|and|or|vs|the|is|was|does|what['’]?s|means?|explain|describe|use[ds]?|using|type[ds]?|typing|try|tried|sen[dt]|said|says?|wrote|ran|command))$/i;
/** The start of a text that says or asks something about the command before it: "/queue collect does what?" */
const ABOUT_COMMAND = [
  /^(?:\?|(?:means?|meaning|seems|works|stands|vs|versus|or)\b)/i,
  /^(?:is|was|does|did|do|will do) (?:for )?what\b/i,
  /^\W{0,3}(?:what|how) does (?:it|this|that) (?:do|mean|work)\W*$/i,
  // With a question mark or a subject, it is a question about something else: "/queue followup is it raining?"
  /^(?:is|was|does|did)(?:n['’]?t)? (?!(?:it|this|that|there|my|our|he|she|i|you|we|they)\b)[^?]*$/i,
];
const COURTESY = /^(?:please|pls|thanks|thank you)[.!]*$/i;

export const QUEUE_USAGE = [
  `Modes: ${MODES.join(", ")}.`,
  `Options: debounce:2s (up to ${formatDuration(MAX_WINDOW_MS)}), cap:25 (1 to ${MAX_CAP}), drop:${DROPS.join("|")}.`,
  "/queue reset returns to the defaults.",
].join("\n");

/**
 * Finds a directive at the start or the end of a message, or on a line of its own.
 * A message that only mentions the command, such as "What does /queue collect do?", has none.
 */
export function parseDirective(text: string): Directive | undefined {
  const message = text.trimStart();
  const unquoted = message.replace(QUOTED, (quoted) => "_".repeat(quoted.length));
  for (const found of unquoted.matchAll(COMMAND)) {
    const directive = directiveBetween(message.slice(0, found.index), message.slice(found.index + found[0].length));
    if (directive) return directive;
  }
  return undefined;
}

/** Reads one `/queue`, given the text on each side of it. */
function directiveBetween(head: string, words: string): Directive | undefined {
  const { options, reset, wrong, tail } = readOptions(words);
  const before = head.trimEnd();
  const after = tail.trim();
  const understood = reset || Object.keys(options).length > 0;
  const endsLine = /^[ \t\r]*(\n|$)/.test(tail);
  if (wrong?.endsWith("?")) return undefined;

  if (before) {
    const startsLine = head.includes("\n", before.length);
    const isPlaced = !after || COURTESY.test(after) || (startsLine && endsLine);
    const inSentence = startsLine ? before.endsWith(":") : LEADS_TO_COMMAND.test(before.slice(-20));
    if (!isPlaced || inSentence || !(understood || wrong)) return undefined;
  } else {
    if (!endsLine && ABOUT_COMMAND.some((pattern) => pattern.test(after))) return undefined;
    if (!understood && !wrong && after.endsWith("?")) return undefined;
  }

  if (wrong) return mistake(wrong);
  if (after && (!understood || UNKNOWN_OPTION.test(after) || modeNamed(after)))
    return mistake(after.split(/\s/, 1)[0] ?? "");
  return { type: "options", options, reset, rest: [before, after].filter(Boolean).join(" ") };
}

/** Reads the options that `text` starts with. `wrong` is the first with a bad value, and `tail` is what follows them. */
function readOptions(text: string): { options: Partial<QueueOptions>; reset: boolean; wrong?: string; tail: string } {
  const options: Partial<QueueOptions> = {};
  let reset = false;
  let wrong: string | undefined;
  let tail = text;
  for (;;) {
    const [option, key = "", value = ""] = OPTION.exec(tail) ?? [];
    const [word, name = ""] = WORD.exec(tail) ?? [];
    const wordAllowed = !reset && !options.mode;
    if (option) {
      const parsed = parseOption(key.toLowerCase(), value.toLowerCase().replace(/[,;]$/, ""));
      if (!parsed) wrong ??= option;
      Object.assign(options, parsed);
    } else if (wordAllowed && modeNamed(name)) options.mode = modeNamed(name);
    else if (wordAllowed && /^(default|reset)$/i.test(name)) reset = true;
    else return { options, reset, wrong, tail };
    tail = tail.slice((option ?? word ?? "").length);
  }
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
