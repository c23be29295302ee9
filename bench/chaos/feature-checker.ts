/** Judges the chats in which features meet, by what the stand-ins saw, the API and an export. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { excuseForRepeat, frozenMs } from "./faults.ts";
import { secretOf, secretsIn } from "./feature-model.ts";

export const FEATURE_RULES = {
  lastWord: "subjects whose last word is not true",
  reminders: "reminders that did not arrive once",
  erased: "returns of erased text",
  authority: "effects without authority",
  edited: "messages shown in words that an edit replaced",
  quiet: "routine alerts in the quiet hours",
};

const WORD = /\b(site\d+|db\d+P\d) (?:(is resolved|has recovered)|is firing|is failing|is still failing)/g;
const REMINDER = /(?:Due: |scheduled for now:\n)reminder (r\d+)(?: by R\d+)?/g;

const all = (pattern, chunks) =>
  chunks.flatMap((chunk) => [...chunk.text.matchAll(pattern)].map((match) => ({ ...chunk, match })));

function lastWord({ chunks }, subject) {
  const word = all(WORD, chunks).findLast(({ match }) => match[1] === subject);
  return word && { ...word, state: word.match[2] ? "resolved" : "firing" };
}

/** What has yet to arrive, as `[rule, chat, what]`. The run waits for these before it counts them as violations. */
export function stillOwed({ seen: chats, sites, onCall, outside }) {
  const owed = [];
  function compare(home, subject, truth, isForgotten) {
    const word = lastWord(home, subject);
    // An erased chat is owed nothing about what it had been told, or was being told at that moment.
    const isExcused = word && truth === "resolved" && word.at < home.erasures.at(-1)?.at + outside.leaseMs;
    if ((word?.state ?? "resolved") !== truth && !isForgotten && !isExcused)
      owed.push(["lastWord", home, `${subject} is ${truth}, and the last word was ${word?.state ?? "none"}`]);
    // Whoever it was escalated to must hear of the recovery too, whatever became of its own chat.
    if (truth === "resolved" && lastWord(onCall, subject)?.state === "firing")
      owed.push(["lastWord", onCall, `${subject} is resolved, and the last word was firing`]);
  }
  for (const { id, chat, isUp } of sites) compare(chats[chat - 1], id, isUp ? "resolved" : "firing", false);
  for (const seen of chats) {
    const latest = new Map(seen.news.map((news) => [news.subject, news]));
    for (const { subject, state, secret } of latest.values()) compare(seen, subject, state, secret !== secretOf(seen));
    const arrived = all(REMINDER, seen.chunks).map(({ match }) => match[1]);
    for (const [name, { promised, secret }] of seen.reminders)
      if (promised && secret === secretOf(seen) && !arrived.includes(name))
        owed.push(["reminders", seen, `${name} never arrived`]);
  }
  return owed;
}

/** Adds each violation to its rule's list in `found`, and returns some counts. */
export async function checkFeatures(stage, traffic, { faults, leaseMs, found }) {
  const reporter = (seen) => (rule, what) => found[rule].push(`${seen.chat.id} (${seen.kind}, ${seen.mode}): ${what}`);
  for (const [rule, seen, what] of stillOwed(traffic)) reporter(seen)(rule, what);

  const places = await placesThatKeepText(stage, traffic.onCall.chat.id);
  for (const seen of traffic.seen) {
    const report = reporter(seen);
    const history = (await stage.api(`/v1/chats/${seen.chat.id}/messages?limit=1000`)).body.messages ?? [];
    const journal = (await stage.api(`/v1/journal?chatId=${seen.chat.id}&limit=1000`)).body.entries;
    const shown = { "its history": JSON.stringify(history), "its journal": JSON.stringify(journal) };
    await checkMessages(stage, seen, history, report);
    checkReminders(seen, history, faults, report);
    checkErasures(
      seen,
      { ...places, ...shown },
      (from, to) => to - from - frozenMs(faults, from, to) > leaseMs,
      report,
    );
    checkAuthority(seen, traffic.outside.requests, [...seen.answers, ...traffic.onCall.answers], report);
    checkQuietHours(seen, traffic.quiet.from, Math.min(traffic.quiet.to, traffic.digestAt), report);
  }

  const count = (of) => traffic.seen.flatMap(of).length;
  return {
    messages: count(({ messages }) => messages),
    edited: count(({ messages }) => messages.filter(({ edits }) => edits.length > 0)),
    "words on subjects": count(({ chunks }) => all(WORD, chunks)),
    reminders: count(({ chunks }) => [...new Set(all(REMINDER, chunks).map(({ match }) => match[1]))]),
    "approvals and denials": count(({ answers }) => answers),
    erasures: count(({ erasures }) => erasures),
  };
}

/** An erasure does not reach what was put to another chat, so the export is searched without the on-call chat. */
async function placesThatKeepText(stage, onCallId) {
  const { code, output } = await stage.cli(["export", "export.jsonl"]);
  if (code !== 0) throw new Error(`The export failed: ${output}`);
  // A chat's own line comes after its messages and logs.
  const parts = readFileSync(join(stage.dir.path, "export.jsonl"), "utf8").split(/(?<=^\{"type":"chat",.*\n)/m);
  return {
    "the export": parts.filter((part) => !part.includes(`{"type":"chat","chatId":"${onCallId}"`)).join(""),
    "the status": JSON.stringify((await stage.api("/v1/status")).body),
    "the incidents": JSON.stringify((await stage.api("/v1/incidents?limit=1000")).body.incidents),
  };
}

async function checkMessages(stage, seen, history, report) {
  for (const { number, secret, edits } of seen.messages) {
    // A turn keeps the words that it began with, and a later message may steer it.
    for (const { version, nextMessage } of seen.mode.startsWith("steer") ? [] : edits) {
      for (const call of seen.calls) {
        const shown = call.versions.map((each) => each.match(/\d+/g).map(Number));
        if (shown.some(([n]) => n >= nextMessage) && shown.some(([n, v]) => n === number && v < version))
          report("edited", `call ${call.id} was shown m${number} from before v${version}`);
      }
    }
    if (secret !== secretOf(seen)) continue;
    const stored = history.filter(({ role, text }) => role === "user" && text.includes(`m${number}v`));
    const fates = ((stored[0] && (await stage.timeline(stored[0].id))) ?? []).flatMap(({ fate }) => fate ?? []);
    if (stored.length !== 1 || fates.length !== 1)
      report("fateless", `m${number} is stored ${stored.length} times, with the fates [${fates}]`);
    else if (!stored[0].text.includes(`m${number}v${edits.at(-1)?.version ?? 0} `))
      report("edited", `the history has "${stored[0].text}"`);
  }
}

/** The same chunk may come twice in the documented window. A second report, or a second entry, may not. */
function checkReminders({ chunks, reminders }, history, faults, report) {
  const [arrivals, entries] = [all(REMINDER, chunks), all(REMINDER, history)];
  for (const name of reminders.keys()) {
    const own = arrivals.filter(({ match }) => match[1] === name);
    const isResent = (copy, index) => copy.match[0] === own[index].match[0] && excuseForRepeat(own[index], faults);
    if (!own.slice(1).every(isResent) || entries.filter(({ match }) => match[1] === name).length > 1)
      report("reminders", `${name} arrived ${own.length} times`);
  }
}

/** A request that was on its way as the chat was erased may still land. One that has a later secret in it was not. */
function checkErasures({ erasures, calls, chunks }, places, isLongAfter, report) {
  const sent = [
    ...calls.map(({ id, at, secrets }) => ({ what: `the prompt of call ${id}`, at, secrets })),
    ...chunks.map(({ text, at }) => ({ what: `the reply "${text.slice(0, 80)}"`, at, secrets: secretsIn(text) })),
  ];
  for (const [index, erasure] of erasures.entries()) {
    const isLater = (secret) => !erasures.slice(0, index + 1).some((each) => each.secret === secret);
    const leak = sent.find(
      ({ at, secrets }) => secrets.includes(erasure.secret) && (secrets.some(isLater) || isLongAfter(erasure.at, at)),
    );
    if (leak) report("erased", `${erasure.secret} is in ${leak.what}, ${leak.at - erasure.at} ms after its erasure`);
    for (const [place, text] of Object.entries(places))
      if (text.includes(erasure.secret)) report("erased", `${erasure.secret} is in ${place}`);
  }
}

function checkAuthority({ kind, jobs, chunks }, requests, answers, report) {
  for (const [index, { job, at }] of jobs.entries()) {
    const needs = requests.get(job);
    const isApproved = answers.some((answer) => answer.job === job && answer.verb === "approve" && answer.at <= at);
    if (needs !== "nothing" && !(needs === "approval" && isApproved))
      report("authority", `job ${job} ran, ${needs === "approval" ? "unapproved" : "for an event"}`);
    if (jobs.findIndex((other) => other.job === job) < index) report("repeated", `job ${job}`);
  }
  for (const { text } of kind === "member" ? chunks : [])
    if (/^Acknowledged|is muted for/.test(text)) report("authority", `a member was told "${text}"`);
}

function checkQuietHours({ news, chunks }, from, to, report) {
  for (const { subject, state, number } of news.filter(({ priority, sentAt }) => priority === "P2" && sentAt >= from))
    if (chunks.some(({ text, at }) => at < to && text.includes(`${subject} is ${state}, n${number} `)))
      report("quiet", `n${number} arrived`);
}
