/**
 * Format 1 kept what the chat had been told in each check's record, and in the watchdog's. This hands that to the
 * incidents. Old records are known by their shape, since `usher import` can bring them into a newer store. Each is
 * rewritten last, so after a crash the next start does it all again, which is harmless.
 */
import type { Incidents } from "../../incidents/incidents.ts";
import type { Earlier } from "../../incidents/news.ts";
import { Collection } from "../../store/collection.ts";
import type { Store } from "../../store/store.ts";
import { hash } from "../../util/hash.ts";
import { type CheckState, isFlapping, type Result, type Severity } from "../alerts.ts";
import type { Check } from "../settings.ts";
import { kindOf } from "./plan.ts";
import type { Reporter } from "./reporter.ts";
import { type Stall, stalledNews, WATCHDOG, watchdogNews } from "./stalls.ts";
import { failureNews, resolvedNews } from "./wording.ts";

const JOURNAL_READ = 2000;

/** An event that had been decided on, and perhaps not yet admitted to the queue. */
interface Pending {
  id: string;
  type: string;
  text: string;
}

interface OldCheck {
  last: Omit<Result, "askedAt"> | null;
  streak: { count: number; since: number };
  incident: { since: number; causes: string[]; severity: Severity; toldAt: number; reminders: number } | null;
  incidents: number;
  mutedUntil: number;
  pending: Pending[];
}

interface OldStall {
  since: number | null;
  pending: Pending[];
}

interface Needs {
  store: Store;
  incidents: Pick<Incidents, "adopt">;
  reporter: Reporter;
  notify: string;
}

export async function carryOver(checks: readonly Check[], needs: Needs): Promise<void> {
  const { store, incidents, reporter, notify } = needs;
  const records = new Collection<OldCheck | CheckState>(store, "checks");
  for (const [id, old] of await records.entries()) {
    const check = checks.find((each) => each.id === id);
    if (!check || !("pending" in old)) continue;
    const earlier = earlierOf(check, old, await untold(store, check.chatId ?? notify, id, old.pending));
    if (old.incident && (await wasLost(store, check.chatId ?? notify, id, old.incident.since))) delete earlier.told;
    if (earlier.news || earlier.mutedUntil) await incidents.adopt(id, earlier);
    if (old.incident) {
      const { since, severity, causes } = old.incident;
      await reporter.adopt(id, { since, severity, results: 1, kind: kindOf({ severity, cause: causes.at(-1) ?? "" }) });
    }
    await records.update(id, (current) => (current && "pending" in current ? stateOf(current) : current));
  }
  await carryOverStall(needs);
}

async function carryOverStall({ store, incidents, notify }: Needs): Promise<void> {
  const records = new Collection<OldStall | Stall>(store, "watchdog");
  const old = await records.get(WATCHDOG);
  if (!old || !("pending" in old)) return;
  const { since } = old;
  const pending = await untold(store, notify, WATCHDOG, old.pending);
  const text = pending.at(-1)?.text;
  const wasTold = pending[0] ? pending[0].type === "watchdog.resumed" : since !== null;
  if (wasTold || since !== null) {
    const news = text ? watchdogNews(since === null ? "resolved" : "firing", text) : stalledNews([]);
    const told = { at: since ?? Date.now(), causes: ["watchdog.stalled"], reminders: 0 };
    await incidents.adopt(WATCHDOG, { news, ...(wasTold && { told }) });
  }
  await records.update(WATCHDOG, (it) => (it && "pending" in it ? { since, order: 0, unsent: null } : it));
}

/** Leaves out the events that the queue already has: format 1 removed each from its record only after admitting it. */
async function untold(store: Store, chatId: string, key: string, pending: Pending[]): Promise<Pending[]> {
  if (pending.length === 0) return [];
  const idOf = ({ id }: Pending): string => `e_${hash(chatId, `${key}@${id}`, id)}`;
  const admitted = new Set((await store.messages(chatId, pending.map(idOf))).map(({ id }) => id));
  return pending.filter((event) => !admitted.has(idOf(event)));
}

/** Format 1 counted an alert as told once it was admitted. This says whether all of them then failed to arrive. */
async function wasLost(store: Store, chatId: string, id: string, since: number): Promise<boolean> {
  const endings = (await store.archive.journal(chatId, since, JOURNAL_READ)).filter(
    ({ fate, priority }) => fate && priority !== "P0",
  );
  const messages = await store.messages(
    chatId,
    endings.map(({ messageId }) => messageId),
  );
  const alerts = messages.filter((message) => message.kind === "event" && message.source.startsWith(`${id}@`));
  const fates = endings.filter(({ messageId }) => alerts.some((alert) => alert.id === messageId));
  return fates.length > 0 && fates.every(({ fate }) => fate === "expired" || fate === "failed");
}

function earlierOf(check: Check, old: OldCheck, pending: Pending[]): Earlier {
  const { last, incident } = old;
  const mute = old.mutedUntil > Date.now() ? { mutedUntil: old.mutedUntil } : {};
  // Every event but the first alert goes to a chat that knows of the failure.
  const wasTold = pending[0] ? pending[0].type !== "check.failed" : incident !== null;
  if (!incident) {
    const recovery = pending.at(-1);
    if (!wasTold || !recovery) return { news: null, ...mute };
    const told = { at: last?.at ?? Date.now(), causes: [], reminders: 0 };
    return { news: resolvedNews(check, recovery.text), told, ...mute };
  }

  const { since, severity, causes, toldAt, reminders } = incident;
  const failure = last && !last.ok ? last : { summary: "it is flapping", cause: causes.at(-1) ?? "", at: toldAt };
  const news = failureNews(check, failure, { since, severity, flapping: isFlapping(stateOf(old)), followers: [] });
  if (!wasTold) return { news, ...mute };
  // The record counts its pending events as told, so take them back.
  const has = (type: string): boolean => pending.some((event) => event.type === type);
  const told = {
    at: has("check.reminder") ? since : toldAt,
    causes: has("check.changed") ? causes.filter((cause) => cause !== failure.cause) : causes,
    reminders: has("check.reminder") ? reminders - 1 : reminders,
  };
  return { news, told, ...mute };
}

function stateOf({ last, streak, incident, incidents }: OldCheck): CheckState {
  return {
    last: last && { ...last, askedAt: last.asOf },
    results: last ? 1 : 0,
    inARow: streak,
    outageSince: incident?.since ?? null,
    outages: incidents,
    recoveredAt: 0,
  };
}
