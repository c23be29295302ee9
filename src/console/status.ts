/** Draws `/v1/status`: the header, the queue and the checks. */
import type { CheckStatus } from "server/checks/checks";
import type { ChatStatus } from "server/operator/queue-status";
import type { Priority } from "server/queue/priority";
import type { Status } from "./api.ts";
import { byId, el, fill, link } from "./dom.ts";
import { clock, duration, plural } from "./format.ts";

const CHATS_SHOWN = 4;
const TIERS: Record<Priority, string> = { P0: "people", P1: "urgent", P2: "routine", P3: "noise" };
const CHECK_TONES: Record<CheckStatus["state"], string> = {
  ok: "good",
  failing: "bad",
  flapping: "warn",
  unknown: "",
  new: "",
};

export function drawConnection(tone: "good" | "warn" | "bad", text: string): void {
  fill(byId("connection"), el("span", `state ${tone}`, text));
  byId("panels").classList.toggle("stale", tone === "bad");
}

export function drawStatus(status: Status, now: number): void {
  const { model, store, engine, depth, lanes, chats, openChats, checks, heartbeat } = status;
  if (engine.connected) drawConnection("good", "Live");
  else drawConnection("warn", "Inngest is not reachable");
  fill(byId("setup"), `${model} · ${store.kind} · `, engine.dashboard ? link(engine.dashboard, "Inngest") : "embedded");

  fill(byId("tiers"), ...(Object.keys(TIERS) as Priority[]).map((tier) => tierTile(tier, depth[tier])));
  fill(byId("lanes"), ...Object.entries(lanes).map(([name, lane]) => laneMeter(name, lane)));
  fill(
    byId("work"),
    ...chats.slice(0, CHATS_SHOWN).map((chat) => el("li", "", el("b", "", chat.chatId), " ", activity(chat, now))),
    openChats > CHATS_SHOWN && el("li", "", `and ${plural(openChats - CHATS_SHOWN, "more chat")}`),
    openChats === 0 && el("li", "", "No chat has open work."),
  );

  const lastBeat = heartbeat.lastAt ? `last heartbeat ${clock(heartbeat.lastAt)}` : "no heartbeat yet";
  fill(byId("heartbeat"), heartbeat.stale ? el("span", "state bad", `stalled: ${lastBeat}`) : lastBeat);
  const failingFirst = checks.toSorted((a, b) => Number(b.failures > 0) - Number(a.failures > 0));
  fill(byId("checks"), ...failingFirst.map(checkLine));
}

function tierTile(tier: Priority, waiting: number): HTMLElement {
  const name = el("span", "", el("span", "tier", tier), ` ${TIERS[tier]}`);
  return el("li", `${tier} ${waiting ? "busy" : ""}`, name, el("strong", "", String(waiting)));
}

function laneMeter(name: string, { limit, running, waiting }: Status["lanes"][string]): HTMLElement {
  const meter = el("span", "meter");
  meter.style.setProperty("--used", String(running / limit));
  return el("li", "", name, meter, el("span", "", `${running}/${limit}`, waiting > 0 && ` +${waiting} waiting`));
}

function activity({ turn, batching, lane, depth, suspended, supersessions, outbox }: ChatStatus, now: number): string {
  const waiting = Object.values(depth).reduce((sum, count) => sum + count);
  return [
    turn && `${turn.kind} turn for ${duration(now - turn.startedAt)}`,
    turn?.tool && `running ${turn.tool}`,
    batching && `batching ${plural(batching.messages, "message")}`,
    lane?.status === "waiting" && `needs a slot in ${lane.name}`,
    supersessions > 0 && plural(supersessions, "supersession"),
    suspended && "a pre-empted turn will resume",
    waiting > 0 && `${waiting} waiting`,
    outbox > 0 && `${outbox} to deliver`,
  ]
    .filter(Boolean)
    .join(" · ");
}

function checkLine({ id, state, severity, summary, checkedAt, mutedUntil, follows }: CheckStatus): HTMLElement {
  const notes = [
    state === "failing" && severity,
    follows.length > 0 && `because of ${follows.join(" and ")}`,
    summary,
    mutedUntil && `muted until ${clock(mutedUntil)}`,
  ];
  return el(
    "li",
    "",
    el("b", "", id),
    el("span", `state ${CHECK_TONES[state]}`, state === "unknown" ? "not run" : state),
    el("span", "summary", notes.filter(Boolean).join(" · ")),
    el("span", "when", checkedAt !== null && clock(checkedAt)),
  );
}
