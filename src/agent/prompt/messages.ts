/** Turns stored entries into a request that every provider accepts, wherever the entries were cut off. */

import type { LanguageModelV3Message } from "@ai-sdk/provider";
import type { ToolResult, TranscriptEntry } from "../../queue/records.ts";
import type { Numbered } from "../../store/store.ts";
import type { Redact } from "../../util/secrets.ts";
import { shorten } from "../../util/text.ts";

/** Characters allowed: for one of the turn's own texts, for one from an earlier turn, and for all of those together. */
export interface Room {
  text: number;
  earlierText: number;
  earlier: number;
}

/** No one text may crowd out the rest, or make every later request too large. */
export const ROOMY: Room = { text: 100_000, earlierText: 16_000, earlier: 120_000 };

/** For the one retry after an overflow: about 4,000 tokens in all. */
export function tight(currentEntries: number): Room {
  return { text: Math.max(500, Math.floor(10_000 / (currentEntries + 1))), earlierText: 1000, earlier: 4000 };
}

const MAX_QUOTE_CHARS = 4000;

type ModelMessage = Exclude<LanguageModelV3Message, { role: "system" }>;
type Parts<Role> = Extract<ModelMessage, { role: Role }>["content"];

export type Entries = readonly Numbered<TranscriptEntry>[];

export type LoadedFile =
  | { type: "image"; mediaType: string; bytes: Uint8Array }
  | { type: "text"; text: string }
  | { type: "unavailable"; why: string };

/** By `Attachment.ref`. */
export type Files = ReadonlyMap<string, LoadedFile>;

/** As JSON, so that nothing in the data can pass for the end of the quotation. */
export function quoted(data: unknown): string {
  return `<untrusted>${JSON.stringify(data).replaceAll("<", "\\u003c")}</untrusted>`;
}

/** `entries` without the answers that they, or `others`, retract. */
export function standing(entries: Entries, others: Entries): Entries {
  const retracted = new Set(
    [...entries, ...others].flatMap(({ entry }) => (entry.kind === "retraction" ? [entry.of] : [])),
  );
  return entries.filter(({ seq }) => !retracted.has(seq));
}

export interface PromptOptions {
  files?: Files;
  room?: Room;
  /** Opens the request. */
  recap?: string;
  redact?: Redact;
}

/** `earlier` is what came before the turn, and gives way first; `current` is the turn's own. */
export function toMessages(earlier: Entries, current: Entries, options: PromptOptions = {}): ModelMessage[] {
  const { files, room = ROOMY, recap, redact = (text: string): string => text } = options;
  const results = new Map<string, ToolResult>();
  for (const { entry } of [...earlier, ...current])
    if (entry.kind === "result") results.set(`${entry.of}.${entry.index}`, entry);
  const ids = new Set<string>();
  const renderAll = (entries: Entries, max: number): ModelMessage[][] =>
    standing(entries, current).map((numbered) => render(numbered, { results, ids, max, files, redact }));

  const context = withinBudget(renderAll(earlier, room.earlierText), room.earlier);
  const messages = [...context, ...renderAll(current, room.text)].flat();
  if (recap || messages[0]?.role !== "user") messages.unshift(remark(recap || "The conversation so far follows."));
  if (messages.at(-1)?.role === "assistant") messages.push(remark("Answer what is still unanswered above."));
  return messages;
}

function withinBudget(groups: ModelMessage[][], budget: number): ModelMessage[][] {
  let chars = 0;
  const lastLeftOut = groups.findLastIndex((group) => {
    // An image counts for far less than its bytes.
    const parts = group.flatMap(({ content }) => [...content]).filter(({ type }) => type !== "file");
    chars += JSON.stringify(parts).length;
    return chars > budget;
  });
  return groups.slice(lastLeftOut + 1);
}

export function plain(role: "user" | "assistant", text: string): ModelMessage {
  return { role, content: [{ type: "text", text }] };
}

function remark(text: string): ModelMessage {
  return plain("user", `[Gateway] ${text}`);
}

interface Rendering {
  results: ReadonlyMap<string, ToolResult>;
  /** The call ids that the request has used so far. */
  ids: Set<string>;
  max: number;
  files: Files | undefined;
  redact: Redact;
}

function render({ seq, entry }: Numbered<TranscriptEntry>, rendering: Rendering): ModelMessage[] {
  if (entry.kind === "result" || entry.kind === "retraction") return [];
  const text = shorten(rendering.redact(entry.text), rendering.max);
  switch (entry.kind) {
    case "user":
      return [renderUser({ ...entry, text }, rendering)];
    case "answer":
      return [plain("assistant", text)];
    case "report":
      return [entry.verbatim ? remark(`This notice was sent to the chat: ${quoted(text)}`) : plain("assistant", text)];
    case "remark":
      return [remark(text)];
    case "calls":
      return renderCalls(seq, { ...entry, text }, rendering);
  }
}

function renderUser(
  entry: Extract<TranscriptEntry, { kind: "user" }>,
  { files, max, redact }: Rendering,
): ModelMessage {
  const { text, speaker, quote, replay, attachments = [] } = entry;
  const said = [
    replay && "[Replay of an earlier message]",
    quote && `[In reply to ${quoted(shorten(quote, MAX_QUOTE_CHARS))}]`,
    speaker !== undefined && `${JSON.stringify(speaker)} says:`,
    text,
  ]
    .filter(Boolean)
    .join(" ");
  if (attachments.length === 0) return plain("user", said || "[An empty message]");

  const parts = attachments.map(({ name, ref }): Parts<"user">[number] => {
    const file = files?.get(ref) ?? { type: "unavailable", why: "it is no longer loaded" };
    if (file.type === "image")
      return { type: "file", data: Buffer.from(file.bytes).toString("base64"), mediaType: file.mediaType };
    const body =
      file.type === "text"
        ? quoted(shorten(redact(file.text), max / attachments.length))
        : `cannot be read: ${file.why}`;
    return { type: "text", text: `[The file ${JSON.stringify(name)} ${body}]` };
  });
  return { role: "user", content: said.trim() ? [...parts, { type: "text", text: said }] : parts };
}

/** Calls and their results are rendered together, so one never appears without the other. */
function renderCalls(
  seq: number,
  { text, calls }: Extract<TranscriptEntry, { kind: "calls" }>,
  rendering: Rendering,
): ModelMessage[] {
  const asked: Parts<"assistant"> = text.trim() ? [{ type: "text", text }] : [];
  const answered: Parts<"tool"> = [];
  for (const [index, { id, name, input, signature }] of calls.entries()) {
    // Some servers reuse ids, and others refuse a repeated or oddly spelt one.
    const toolCallId = /^[\w-]{1,40}$/.test(id) && !rendering.ids.has(id) ? id : `call_${seq}_${index}`;
    rendering.ids.add(toolCallId);
    const toolName = name.replace(/[^\w-]/g, "_").slice(0, 64) || "unnamed";
    const isObject = typeof input === "object" && input !== null && !Array.isArray(input);
    const providerOptions = signature ? { google: { thoughtSignature: signature } } : undefined;
    asked.push({
      type: "tool-call",
      toolCallId,
      toolName,
      input: isObject ? abridged(input, rendering.max) : {},
      providerOptions,
    });

    const { output, isError } = rendering.results.get(`${seq}.${index}`) ?? { output: "No result.", isError: true };
    const value = shorten(output, rendering.max);
    answered.push({
      type: "tool-result",
      toolCallId,
      toolName,
      output: { type: isError ? "error-text" : "text", value },
    });
  }
  return [
    { role: "assistant", content: asked },
    { role: "tool", content: answered },
  ];
}

/** Arguments can be as long as results, as when a whole file was written. */
function abridged(input: object, max: number): object {
  return JSON.parse(JSON.stringify(input, (_key, value) => (typeof value === "string" ? shorten(value, max) : value)));
}
