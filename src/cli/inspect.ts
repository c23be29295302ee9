/** The commands that answer "why did, or didn't, the agent answer that?". */

import { consoleLink } from "../http/login.ts";
import type { IncidentReport } from "../incidents/reports.ts";
import type { JournalLine, MessageReport } from "../operator/journal.ts";
import type { JournalDetail } from "../queue/journal.ts";
import { clip, formatDuration } from "../util/text.ts";
import { pause } from "../util/time.ts";
import { HOUR } from "../util/units.ts";
import { Client } from "./client.ts";
import { clock, oneLine, paint, print, table } from "./output.ts";

const FOLLOW_EVERY_MS = 1000;
/** Each poll looks back this far, since an entry's time is set before its commit, maybe by another machine. */
const OVERLAP_MS = 5000;

function details(detail: JournalDetail): string {
  const { tool, outcome, reason, by, turn, agent, runId, model, inputTokens, outputTokens, cacheReadTokens } = detail;
  const cached = cacheReadTokens ? ` (${cacheReadTokens} cached)` : "";
  const tokens = model && `${model}, ${inputTokens} tokens in${cached} and ${outputTokens} out`;
  return [
    tool && `${tool}: ${outcome}`,
    reason,
    by && `by ${by}`,
    turn && `turn ${turn}`,
    agent && `agent ${agent}`,
    tokens,
    runId && `run ${runId}`,
  ]
    .filter(Boolean)
    .join(", ");
}

const shortType = (type: string): string => type.slice("message.".length);

function story({ name, state, since, story }: IncidentReport): string {
  const rows = story.map(({ at, what, detail, by, chatId, messageId }) => [
    `+${formatDuration(Math.max(0, at - since))}`,
    what,
    [detail, by && `by ${by}`, chatId && `in ${chatId}`, messageId].filter(Boolean).join(", "),
  ]);
  return `Incident ${oneLine(name)}, since ${clock(since)}: ${paint("bold", state)}\n${table(rows, "  ")}`;
}

/** Takes a message's id, or the subject of an incident. */
export async function why(messageId: string, json: boolean): Promise<void> {
  const client = new Client();
  if (!/^[met]_[\da-f-]{24,}$/.test(messageId)) {
    const found = await client.call<{ incidents: IncidentReport[] }>(
      "GET",
      `/v1/incidents?subject=${encodeURIComponent(messageId)}`,
    );
    if (found.incidents.length > 0) return print(json, found, ({ incidents }) => incidents.map(story).join("\n\n"));
  }
  const report = await client.call<MessageReport>("GET", `/v1/messages/${encodeURIComponent(messageId)}`);
  print(json, report, ({ id, chatId, priority, text, at, replayOf, fate, timeline, incident }) =>
    [
      `${id}  ${priority}  ${chatId}  ${clock(at)}${replayOf ? `  (a replay of ${replayOf})` : ""}`,
      paint("dim", clip(oneLine(text), 300)),
      "",
      table(
        timeline.map((entry) => [`+${formatDuration(entry.waitMs)}`, shortType(entry.type), details(entry)]),
        "  ",
      ),
      "",
      `Fate: ${paint("bold", fate ?? "none yet; it is still open")}`,
      ...(incident ? ["", story(incident)] : []),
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
  const { at, chatId, messageId, priority, type, text, fate, tool, reason } = entry;
  const what = shortType(type).padEnd(14);
  const why = tool ? details(entry) : reason;
  const because = why ? paint("dim", ` (${oneLine(why)})`) : "";
  return `${paint("dim", clock(at))}  ${chatId}  ${messageId}  ${priority}  ${fate ? paint("bold", what) : what}  ${clip(oneLine(text), 60)}${because}`;
}

export function link(json: boolean): void {
  const { origin, token } = new Client();
  print(json, { url: consoleLink(origin, token) }, ({ url }) => url);
}
