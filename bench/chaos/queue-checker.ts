/** Judges the queue by what the stand-ins saw and what the API says. It shares no code with the gateway. */
import { excuseForRepeat, frozenMs } from "./faults.ts";

export const QUEUE_RULES = {
  fateless: "accepted messages without exactly one fate",
  untrue: "fates that the platform did not see come true",
  superseded: "answers from a superseded turn",
  overlapping: "overlapping turns",
  repeated: "repeated side effects",
  disordered: "replies or chunks out of order",
  duplicated: "duplicate chunks outside the documented window",
};

/** Adds each violation to its rule's list in `found`, and returns some counts. */
export async function checkQueue(stage, seenByChat, { faults, leaseMs, found }) {
  const tally = { accepted: 0, replies: 0, duplicates: {}, fates: {} };
  for (const seen of seenByChat) {
    const report = (rule, what) => found[rule].push(`${seen.chat.id} (${seen.mode}): ${what}`);
    const answers = firstCopies(seen, faults, report, tally);
    await lookUp(stage, seen, report);
    checkFates(seen, answers, report, tally);
    checkTurns(seen, answers, faults, leaseMs, report);
    checkOrder(seen, answers, report);
    for (const job of seen.jobs.filter((each, index) => seen.jobs.indexOf(each) < index))
      report("repeated", `job ${job}`);
  }
  return tally;
}

/** The model's chunks without their repeats, each with the call that wrote it. */
function firstCopies({ chunks, calls }, faults, report, tally) {
  const latest = new Map();
  const answers = [];
  for (const chunk of chunks.filter(({ call }) => call)) {
    const key = `R${chunk.call} part ${chunk.part}`;
    const earlier = latest.get(key);
    latest.set(key, chunk);
    const excuse = earlier && excuseForRepeat(earlier, faults);
    if (!earlier) answers.push({ ...chunk, call: calls.find(({ id }) => id === chunk.call) });
    else if (excuse) tally.duplicates[excuse] = (tally.duplicates[excuse] ?? 0) + 1;
    else report("duplicated", key);
  }
  tally.replies += answers.filter(({ part }) => part === 1).length;
  return answers;
}

async function lookUp(stage, { chat, messages, events }, report) {
  const history = (await stage.api(`/v1/chats/${chat.id}/messages?limit=1000`)).body.messages;
  for (const message of messages) {
    const stored = history.filter(({ role, text }) => role === "user" && text === chat.tagged(`m${message.number}`));
    if (stored.length !== 1) report("fateless", `m${message.number} is stored ${stored.length} times`);
    message.id = stored[0]?.id;
  }
  await Promise.all(
    [...messages, ...events].map(async (item) => {
      item.timeline = (await stage.api(`/v1/messages/${item.id}`)).body.timeline ?? [];
      item.fates = item.timeline.flatMap(({ fate }) => fate ?? []);
    }),
  );
}

function checkFates({ messages, events, chunks }, answers, report, tally) {
  for (const { number, fates } of [...messages, ...events]) {
    tally.accepted += 1;
    const [fate = "with none"] = fates;
    tally.fates[fate] = (tally.fates[fate] ?? 0) + 1;
    if (fates.length !== 1) report("fateless", `number ${number} has the fates [${fates}]`);
  }
  const finished = answers.filter(({ part, parts }) => part === parts);
  for (const { number, fates } of messages) {
    const answered = finished.some(({ call }) => call.covers.includes(number));
    if (fates[0] === "answered" && !answered) report("untrue", `no reply covered m${number}`);
    if (fates[0] === "failed" && !chunks.some(({ text }) => text.startsWith("Sorry")))
      report("untrue", `nobody was told of m${number}`);
    if (fates.length > 0 && !["answered", "failed", "summarized"].includes(fates[0]))
      report("untrue", `m${number} was ${fates}`);
  }
  for (const { number, priority, fates } of events) {
    const told =
      finished.some(({ call }) => call.events.includes(number)) ||
      chunks.some(({ text }) => text.includes(`e${number} #`));
    if ((fates[0] === "notified" || (priority === "P1" && fates.length > 0)) && !told)
      report("untrue", `e${number} (${fates}) never reached the chat`);
  }
}

function checkTurns({ mode, messages, calls, jobs }, answers, faults, leaseMs, report) {
  const delivered = new Set(answers.map(({ call }) => call));
  // After five supersessions in a row a chat collects, which its timeline says.
  const corrections =
    mode === "interrupt" ? messages.filter(({ timeline }) => !timeline[0]?.reason?.includes("collect")) : [];
  for (const call of [...delivered].filter(({ isSystem }) => !isSystem)) {
    const missed = corrections.find(
      ({ number, acceptedAt }) => number > Math.max(...call.covers) && acceptedAt < call.answeredAt,
    );
    if (missed) report("superseded", `R${call.id} was sent although m${missed.number} came before it was written`);
  }

  const hadEffect = (call) => delivered.has(call) || jobs.includes(`${call.id}`);
  for (const [index, call] of calls.entries()) {
    const { answeredAt = Date.now(), closedAt = Date.now() } = call;
    for (const later of calls.slice(index + 1).filter(({ startedAt }) => startedAt < closedAt)) {
      const bothCounted = later.startedAt < answeredAt && hadEffect(call) && hadEffect(later);
      const lingered = closedAt - later.startedAt - frozenMs(faults, later.startedAt, closedAt) > leaseMs;
      if (bothCounted || lingered) report("overlapping", `calls ${call.id} and ${later.id}`);
    }
  }
}

function checkOrder({ mode }, answers, report) {
  for (const [index, { call, part }] of answers.entries()) {
    // A reply to a person may come between two chunks of a report.
    const previous = answers.slice(0, index).findLast((other) => other.call.isSystem === call.isSystem);
    const unfinished = previous && previous.part < previous.parts;
    // A first chunk whose send timed out may be withdrawn by a correction, since the gateway cannot know that it arrived.
    const follows =
      part === 1 ? !unfinished || previous.part === 1 : previous?.call === call && previous.part === part - 1;
    if (!follows) report("disordered", `R${call.id} part ${part}`);
  }
  const replies = answers.filter(({ part, call }) => part === 1 && !call.isSystem).map(({ call }) => call);
  for (const [index, call] of replies.entries()) {
    const previous = replies[index - 1];
    const backwards = previous && mode !== "steer-backlog" && Math.max(...call.covers) < Math.max(...previous.covers);
    if (backwards || call.id < previous?.id) report("disordered", `R${call.id} came after R${previous.id}`);
  }
}
