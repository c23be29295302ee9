/** Turns one stored entry into a message for the model. */
import type { Attachment, ToolResult, TranscriptEntry } from "../../queue/records.ts";
import type { Numbered } from "../../store/store.ts";
import type { Redact } from "../../util/secrets.ts";
import { shorten, untrusted } from "../../util/text.ts";
import { localTime } from "../../util/time.ts";
import { isRecord } from "../../util/wire.ts";
import { type Message, remark, type ToolUse } from "../models/request.ts";
import type { Image } from "../tools/tool.ts";
import type { Files } from "../view.ts";

const MAX_QUOTE_CHARS = 4000;

export interface Rendering {
  /** By the entry that holds the call, and the call's place in it: "12.0". */
  results: ReadonlyMap<string, ToolResult>;
  files: Files | undefined;
  timeZone: string;
  redact: Redact;
  /** The most characters of any one text. */
  max: number;
  /** Why images are left out, if they are. */
  noImages?: string;
  withReasoning: boolean;
}

/** Each message has its own time, so the model knows what time it is and earlier messages never change. */
export function stamp(at: number, timeZone: string): string {
  const { weekday, date, time } = localTime(at, timeZone);
  return `[${weekday} ${date} ${time}]`;
}

/** Results are rendered with their calls, and so give nothing here. */
export function render({ seq, entry }: Numbered<TranscriptEntry>, rendering: Rendering): Message | undefined {
  if (entry.kind === "result" || entry.kind === "retraction") return undefined;
  const { redact, max, timeZone, withReasoning } = rendering;
  const text = shorten(redact(entry.text), max);
  switch (entry.kind) {
    case "user":
      return renderUser({ ...entry, text }, rendering);
    case "remark":
      return remark(text);
    case "report":
      return entry.verbatim
        ? remark(`${stamp(entry.at, timeZone)} This notice was sent to the chat: ${untrusted(text)}`)
        : { role: "assistant", text };
    default: {
      const uses = entry.kind === "calls" ? renderUses(seq, entry, rendering) : undefined;
      return {
        role: "assistant",
        text,
        uses,
        original: withReasoning && text === entry.text ? entry.original : undefined,
      };
    }
  }
}

function renderUser(entry: Extract<TranscriptEntry, { kind: "user" }>, rendering: Rendering): Message {
  const { text, at, speaker, quote, replay, attachments = [] } = entry;
  const { lines, images } = renderFiles(attachments, rendering);
  const parts = [
    stamp(at, rendering.timeZone),
    ...lines,
    replay && "[Replay of an earlier message]",
    quote && `[In reply to ${untrusted(shorten(quote, Math.min(MAX_QUOTE_CHARS, rendering.max)))}]`,
    speaker !== undefined && `${JSON.stringify(speaker)} says:`,
    text.trim() || attachments.length > 0 ? text : "[An empty message]",
  ];
  return { role: "user", text: parts.filter(Boolean).join(" "), images };
}

function renderFiles(
  attachments: Attachment[],
  { files, max, noImages, redact }: Rendering,
): { lines: string[]; images: Image[] } {
  const images: Image[] = [];
  const lines = attachments.flatMap(({ name, ref }) => {
    const file = files?.get(ref) ?? { type: "unavailable", why: "it is no longer loaded" };
    const opening = `The file ${JSON.stringify(name)}`;
    if (file.type === "text")
      return `[${opening} ${untrusted(shorten(redact(file.text), Math.floor(max / attachments.length)))}]`;
    const why = file.type === "image" ? noImages : file.why;
    if (file.type === "image" && !why) images.push(file);
    return why ? `[${opening} cannot be read: ${why}]` : [];
  });
  return { lines, images };
}

function renderUses(
  seq: number,
  { calls }: Extract<TranscriptEntry, { kind: "calls" }>,
  rendering: Rendering,
): ToolUse[] {
  const { results, max } = rendering;
  return calls.map(({ id, name, input }, index) => {
    const key = `${seq}.${index}`;
    const { output, isError, attachments = [] } = results.get(key) ?? { output: "No result.", isError: true };
    const { lines, images } = renderFiles(attachments, rendering);
    const text = [shorten(output.trim() ? output : "Done.", max), ...lines].join("\n");
    return { key, id, name, input: isRecord(input) ? abridged(input, max) : {}, output: text, isError, images };
  });
}

/** Arguments can be as long as results, as when a whole file was written. */
function abridged(input: object, max: number): object {
  const json = JSON.stringify(input, (_key, value) =>
    typeof value === "string" ? shorten(value, max).toWellFormed() : value,
  );
  return json.length > max * 4 ? { cut: shorten(json, max) } : JSON.parse(json);
}
