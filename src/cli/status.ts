import type { Verdict } from "../operator/health.ts";
import type { Status } from "../operator/status.ts";
import type { Usage } from "../queue/journal.ts";
import { formatDuration, plural, preview } from "../util/text.ts";
import { Client } from "./client.ts";
import { EXIT } from "./exit.ts";
import { describeFinding, paint, print, table } from "./output.ts";

export async function status(json: boolean): Promise<void> {
  const state = await new Client().call<Status>("GET", "/v1/status");
  const { verdict, checks } = state;
  const failing = checks.filter((check) => check.alertingSince !== null).map(({ id }) => id);
  if (!verdict.healthy || failing.length > 0) process.exitCode = EXIT.failed;
  print(json, state, () =>
    [
      [headline(verdict, failing), ...verdict.problems.map(describeFinding)].join("\n"),
      overview(state),
      section("Problems with models and tools", [
        ...state.models.flatMap(({ problems }) => problems.map(({ problem, fix }) => [`${problem} ${fix}`])),
        ...state.mcp.flatMap(({ name, problem }) => (problem ? [[`The MCP server ${name}: ${problem}`]] : [])),
      ]),
      section("Chats with open work", state.chats.map(chatRow)),
      section("Checks", state.checks.map(checkRow)),
      section(
        "Replies not delivered",
        state.failedDeliveries.map(({ chatId, reason, at }) => [chatId, ago(at), reason]),
      ),
    ]
      .filter(Boolean)
      .join("\n\n"),
  );
}

function headline({ healthy }: Verdict, failing: string[]): string {
  if (!healthy) return paint("red", "Not healthy.");
  if (failing.length === 0) return paint("green", "Healthy.");
  return paint("yellow", `Usher works, but ${failing.join(", ")} ${failing.length > 1 ? "are" : "is"} failing.`);
}

function ago(at: number | null): string {
  return at === null ? "never" : `${formatDuration(Date.now() - at)} ago`;
}

function each<T>(record: Record<string, T>, describe: (value: T) => string | number): string {
  const parts = Object.entries(record).map(([key, value]) => `${key} ${describe(value)}`);
  return parts.join(", ") || "none";
}

function section(title: string, rows: string[][]): string {
  return rows.length > 0 ? `${paint("bold", title)}\n${table(rows, "  ")}` : "";
}

function overview(state: Status): string {
  const { store, engine, agents, models, channels, depth, lanes, outbox, usage, heartbeat } = state;
  return table([
    ["Store", `${store.kind}, ${store.location}`],
    ["Engine", [engine.summary, engine.dashboard].filter(Boolean).join(", ")],
    ["Agents", each(agents, (summary) => `(${summary})`)],
    ["Models", models.map(({ name, coolingUntil }) => `${name}${coolingUntil ? " (cooling down)" : ""}`).join(", ")],
    ["Channels", each(channels, (summary) => `(${summary})`)],
    ["Waiting", each(depth, (count) => count)],
    ["Lanes", each(lanes, describeLane)],
    ["Outbox", `${outbox}`],
    ["Heartbeat", ago(heartbeat.lastAt)],
    ["Tokens today", each(usage, describeUsage)],
  ]);
}

function describeLane({ running, limit, waiting }: Status["lanes"][string]): string {
  return `${running}/${limit}${waiting ? ` (${waiting} waiting)` : ""}`;
}

function describeUsage({ inputTokens, outputTokens, cacheReadTokens }: Usage): string {
  return `${inputTokens + outputTokens}${cacheReadTokens ? ` (${cacheReadTokens} cached)` : ""}`;
}

function chatRow(chat: Status["chats"][number]): string[] {
  const { chatId, mode, turn, batching, lane, depth, supersessions, suspended, outbox } = chat;
  const waiting = Object.values(depth).reduce((sum, count) => sum + count);
  const facts = [
    turn &&
      `${turn.kind} turn for ${formatDuration(Date.now() - turn.startedAt)}, ${turn.tool ? `at ${turn.tool}` : "thinking"}`,
    batching && `batching for ${formatDuration(Math.max(0, batching.until - Date.now()))} more`,
    lane?.status === "waiting" && `needs a slot in ${lane.name}`,
    supersessions > 0 && `superseded ${plural(supersessions, "time")}`,
    suspended && "a system turn is suspended",
    waiting > 0 && `${waiting} waiting`,
    outbox > 0 && `${outbox} in the outbox`,
  ];
  return [chatId, mode, facts.filter(Boolean).join("; ")];
}

function checkRow({ id, state, mutedUntil, checkedAt, summary }: Status["checks"][number]): string[] {
  return [id, `${state}${mutedUntil ? " (muted)" : ""}`, ago(checkedAt), preview(summary ?? "")];
}
