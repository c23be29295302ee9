/** The commands that answer "why did, or didn't, the agent answer that?". */
import { consoleLink } from "../http/login.ts";
import type { JournalLine, MessageReport } from "../operator/journal.ts";
import type { JournalDetail } from "../queue/records.ts";
import { clip, formatDuration } from "../util/text.ts";
import { pause } from "../util/time.ts";
import { HOUR } from "../util/units.ts";
import { Client } from "./client.ts";
import { clock, oneLine, paint, print, table } from "./output.ts";

const FOLLOW_EVERY_MS = 1000;
/** An entry is stamped a moment before it is committed, by a clock that may not be ours. */
const OVERLAP_MS = 5000;

function details(detail: JournalDetail): string {
  const { reason, by, turn, runId, model, inputTokens, outputTokens, cacheReadTokens } = detail;
  const cached = cacheReadTokens ? ` (${cacheReadTokens} cached)` : "";
  const tokens = model && `${model}, ${inputTokens} tokens in${cached} and ${outputTokens} out`;
  return [reason, by && `by ${by}`, turn && `turn ${turn}`, tokens, runId && `run ${runId}`].filter(Boolean).join(", ");
}

const step = (type: string): string => type.slice("message.".length);

export async function why(messageId: string, json: boolean): Promise<void> {
  const report = await new Client().call<MessageReport>("GET", `/v1/messages/${encodeURIComponent(messageId)}`);
  print(json, report, ({ id, chatId, priority, text, at, replayOf, fate, timeline }) =>
    [
      `${id}  ${priority}  ${chatId}  ${clock(at)}${replayOf ? `  (a replay of ${replayOf})` : ""}`,
      paint("dim", clip(oneLine(text), 300)),
      "",
      table(
        timeline.map((entry) => [`+${formatDuration(entry.waitMs)}`, step(entry.type), details(entry)]),
        "  ",
      ),
      "",
      `Fate: ${paint("bold", fate ?? "none yet; it is still open")}`,
    ].join("\n"),
  );
}

interface LogOptions {
  hours: number;
  chat?: string;
  limit: number;
  follow?: boolean;
}

export async function log(
  word: string | undefined,
  { hours, chat, limit, follow }: LogOptions,
  json: boolean,
): Promise<void> {
  const client = new Client();
  const search = async (since: number, most: number): Promise<JournalLine[]> => {
    const query = new URLSearchParams({
      since: `${Math.max(0, since)}`,
      limit: `${most}`,
      ...(chat && { chatId: chat }),
      ...(word && { q: word }),
    });
    return (await client.call<{ entries: JournalLine[] }>("GET", `/v1/journal?${query}`)).entries;
  };
  let printed = new Set<string>();
  let since = Date.now() - hours * HOUR;
  for (let most = limit; ; most = 5000) {
    const entries = await search(since, most);
    for (const entry of entries.filter((each) => !printed.has(JSON.stringify(each)))) print(json, entry, describe);
    if (!follow) return;
    printed = new Set(entries.map((entry) => JSON.stringify(entry)));
    since = Math.max(entries[0]?.at ?? since, (entries.at(-1)?.at ?? Date.now()) - OVERLAP_MS);
    await pause(FOLLOW_EVERY_MS);
  }
}

function describe(entry: JournalLine): string {
  const { at, chatId, messageId, priority, type, text, fate, reason } = entry;
  const what = step(type).padEnd(14);
  const note = reason ? paint("dim", ` (${oneLine(reason)})`) : "";
  return `${paint("dim", clock(at))}  ${chatId}  ${messageId}  ${priority}  ${fate ? paint("bold", what) : what}  ${clip(oneLine(text), 60)}${note}`;
}

export function link(json: boolean): void {
  const { origin, token } = new Client();
  print(json, { url: consoleLink(origin, token) }, ({ url }) => url);
}
